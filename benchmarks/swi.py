"""Vein contrast-to-noise ratio on the simulated head at 1 mm: our SWI, and the conventional one."""

from tests.waveqsm.phase.veins import best_homodyne_cnr, vein_cnr, weighted

SCANS = [((20,), 3.0), ((5, 10, 15, 20, 25), 3.0), ((15,), 7.0)]


def main() -> None:
    print("| Field | Echo times | Homodyne SWI | waveqsm |")
    print("| --- " * 4 + "|")
    for times_ms, tesla in SCANS:
        tissues, image, swi = weighted(1.0, (150, 180, 72), times_ms, tesla)
        cnr = vein_cnr(tissues, image.affine)
        peer, times = best_homodyne_cnr(image, tissues.brain, cnr), ", ".join(map(str, times_ms))
        print(f"| {tesla:g} T | {times} ms | {peer:.1f} | {cnr(swi.image):.1f} |", flush=True)


if __name__ == "__main__":
    main()
