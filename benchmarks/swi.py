"""Vein contrast-to-noise ratio on the simulated head at 1 mm: our SWI, and the conventional one."""

from tests.waveqsm.phase.veins import best_homodyne_cnr, vein_cnr, weighted

SCANS = [((20,), 3.0), ((5, 10, 15, 20, 25), 3.0), ((15,), 7.0)]


def main() -> None:
    print("| Field | Echo times | Last echo's magnitude | Homodyne SWI | waveqsm |")
    print("| --- " * 5 + "|")
    for times_ms, tesla in SCANS:
        tissues, image, swi = weighted(1.0, (150, 180, 72), times_ms, tesla)
        cnr = vein_cnr(tissues, image.affine)
        print(
            f"| {tesla:g} T | {', '.join(map(str, times_ms))} ms | {cnr(abs(image.echoes[-1])):.1f} "
            f"| {best_homodyne_cnr(image, cnr):.1f} | {cnr(swi.image):.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
