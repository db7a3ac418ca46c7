from reduction.cli import common

EXAMPLES = "netred methods"


def command(as_json: common.Json = False) -> None:
    """List the methods and their options."""
    from lmi.tables import text_table
    from reduction.methods.registry import catalogue

    methods = catalogue().items()
    if as_json:
        common.print_json([{"name": name, "summary": m.summary, "options": m.options} for name, m in methods])
    else:
        rows = [
            [name, m.summary + (f" [{', '.join(m.options)}]" if m.options else "")] for name, m in methods
        ]
        print(text_table(rows))
        print(
            "\nChoose one with `netred reduce --method NAME`, and set an option in brackets with --option NAME=VALUE."
        )
