"""The [analysis] section of a rig file."""

from pydantic import BaseModel, ConfigDict, Field


class AnalysisSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    step_us: float = Field(
        16.0,
        ge=1,
        le=200,
        description="The record is averaged over steps this long before it is analysed",
        json_schema_extra={"unit": "µs"},
    )
    mode_filter: bool = Field(
        True, description="Filter out the second bending mode, if the calibration found one"
    )

    def samples_per_step(self, rate_hz: float) -> int:
        return max(1, round(self.step_us * 1e-6 * rate_hz))
