from reduction.cli import common


def command(as_json: common.Json = False) -> None:
    """List the methods and their options."""
    from lmi.tables import text_table
    from reduction.methods.registry import catalogue

    methods = catalogue().items()
    if as_json:
        common.print_json([{"name": name, "summary": m.summary, "options": m.options} for name, m in methods])
    else:
        print(
            text_table(
                [
                    [name, m.summary + (f" [{', '.join(m.options)}]" if m.options else "")]
                    for name, m in methods
                ]
            )
        )
