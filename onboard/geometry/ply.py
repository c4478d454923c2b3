"""Point clouds in the PLY format, which MeshLab, CloudCompare and Open3D open."""

from onboard.geometry.arrays import Array


def ply_text(points_m: Array, sigmas_m: Array) -> str:
    lines = [
        "ply",
        "format ascii 1.0",
        "comment x north, y east, z down; sigma is the standard deviation of the depth",
        f"element vertex {len(points_m)}",
        *(f"property float {name}" for name in ("x", "y", "z", "sigma")),
        "end_header",
    ]
    for (x, y, z), sigma in zip(points_m.tolist(), sigmas_m.tolist(), strict=True):
        lines.append(f"{x:.4f} {y:.4f} {z:.4f} {sigma:.4f}")
    return "\n".join(lines) + "\n"
