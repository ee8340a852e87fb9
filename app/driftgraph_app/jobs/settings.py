"""The settings of batch jobs. A job carries its limits with it, so workers need none of them."""

from __future__ import annotations

from pydantic import BaseModel, Field

from driftgraph import TooLargeError

MIB = 2**20


class JobSettings(BaseModel):
    job_workers: int = Field(2, ge=0, le=256, description="Workers that `serve` starts itself.")
    max_upload_bytes: int = Field(
        128 * MIB, gt=0, description="The largest job request or uploaded file, once unpacked."
    )
    max_job_cells: int = Field(20_000_000, gt=0, description="Rows times columns of a job's data.")
    max_job_nodes: int = Field(2000, gt=0, description="Variables in a job's data.")
    max_queued_jobs: int = Field(100, gt=0, description="Jobs that are queued or running.")
    max_queued_bytes: int = Field(
        1024 * MIB, gt=0, description="Stored input of all queued and running jobs together."
    )
    max_job_result_bytes: int = Field(256 * MIB, gt=0, description="One result, as stored.")
    max_kept_bytes: int = Field(
        2048 * MIB, gt=0, description="Ended jobs and their results together, until they expire."
    )
    max_job_watchers: int = Field(
        500, gt=0, description="WebSockets that follow jobs, per server process."
    )
    job_timeout_s: float = Field(3600, gt=0, description="How long a job may run at a stretch.")
    job_queue_timeout_s: float = Field(
        86_400, gt=0, description="How long a job may wait for a worker."
    )
    job_memory_bytes: int = Field(
        4096 * MIB, gt=0, description="Memory that a job may take on each worker."
    )
    job_attempts: int = Field(
        3, gt=0, description="A job fails once this many of its processes have been killed."
    )
    job_result_ttl_s: int = Field(
        86_400, gt=0, description="How long an ended job and its result are kept."
    )

    def check_size(self, rows: int, nodes: int) -> None:
        for count, what, setting in (
            (nodes, "variables", "max_job_nodes"),
            (rows * nodes, "cells", "max_job_cells"),
        ):
            if count > (limit := getattr(self, setting)):
                raise TooLargeError(
                    f"the data has {count:,} {what}, over the limit of {limit:,} "
                    f"(DRIFTGRAPH_{setting.upper()})"
                )
