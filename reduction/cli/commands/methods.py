from reduction.cli import common


def command(as_json: common.Json = False) -> None:
    """List the methods and their options."""
    from reduction.methods import catalogue
    from reduction.views.summary import table

    methods = catalogue().items()
    if as_json:
        common.print_json([{"name": name, "summary": m.summary, "options": m.options} for name, m in methods])
    else:
        print(
            table(
                [
                    [name, m.summary + (f" [{', '.join(m.options)}]" if m.options else "")]
                    for name, m in methods
                ]
            )
        )
