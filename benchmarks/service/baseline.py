"""An empty FastAPI route that parses the same body, as the yardstick."""

from fastapi import FastAPI
from pydantic import BaseModel

app = FastAPI()


class Sample(BaseModel):
    values: list[float]


@app.post("/v1/streams/{id}/samples")
async def samples(id: str, sample: Sample) -> dict[str, int]:
    return {"accepted": 1}
