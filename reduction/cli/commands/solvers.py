from reduction.cli import common

EXAMPLES = "netred solvers"


def command(as_json: common.Json = False) -> None:
    """List the solvers, and why any cannot be used."""
    import lmi
    from lmi.tables import text_table

    solvers = lmi.known_solvers().values()
    if as_json:
        common.print_json(
            [
                {"name": s.name, "available": not s.obstacle, "version": s.version, "reason": s.obstacle}
                for s in solvers
            ]
        )
    else:
        print(
            text_table(
                [
                    ["solver", "version", "state"],
                    *([s.name, s.version or "-", s.obstacle or "usable"] for s in solvers),
                ]
            )
        )
