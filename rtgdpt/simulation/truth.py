"""The truth table: one CSV row for each particle whose centre lies in a frame."""

from rtgdpt.simulation.sample import Sample

_FIELDS = ["id", "x_px", "y_px", "x_um", "y_um", "z_um"]
HEADER = ",".join(["frame", "t_s", *_FIELDS, "drive"]) + "\n"


def truth_rows(frame: int, sample: Sample) -> str:
    row = f"{frame},{sample.t_s:.6f},%d,%.4f,%.4f,%.4f,%.4f,%.4f,{sample.drive:.6g}\n"
    return "".join(row % particle for particle in sample.in_view()[_FIELDS].tolist())
