"""`driftgraph serve`."""

from pathlib import Path
from typing import Annotated

from typer import Option


def serve(
    host: Annotated[
        str | None, Option(help="Address to listen on.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[int | None, Option(help="Port to listen on.", show_default="8000")] = None,
    data_dir: Annotated[
        Path | None, Option(help="Folder of the embedded store.", show_default="driftgraph-data")
    ] = None,
    redis_url: Annotated[
        str | None, Option(help="Use this Redis or Valkey in place of the embedded store.")
    ] = None,
    processes: Annotated[int | None, Option(help="Server processes.", show_default="1")] = None,
    job_workers: Annotated[int | None, Option(help="Local job workers; 0 for none.")] = None,
    demo: Annotated[bool, Option("--demo", help="Feed a simulated stream.")] = False,
    allow_unauthenticated: Annotated[
        bool,
        Option("--allow-unauthenticated", help="Listen beyond loopback although no keys are set."),
    ] = False,
    root_path: Annotated[
        str | None, Option(help="The sub-path under which a proxy offers it, as /driftgraph.")
    ] = None,
) -> None:
    """Run the service. Settings also come from DRIFTGRAPH_* variables."""
    from driftgraph_app.server.run import run
    from driftgraph_app.settings import load_settings

    settings = load_settings(
        host=host,
        port=port,
        data_dir=data_dir,
        redis_url=redis_url,
        processes=processes,
        job_workers=job_workers,
        demo=demo or None,
        allow_unauthenticated=allow_unauthenticated or None,
        root_path=root_path,
    )
    run(settings)
