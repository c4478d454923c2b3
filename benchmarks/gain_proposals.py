"""Two rounds of tuning on simulated airframes that the tuner cannot see, from poor gains."""

import argparse

from onboard.common.errors import MavdeckError
from tests.support.tuning_rounds import AXES, Rig, loop_gains, meets_the_aim

# Roll, in section 5.3.1 of Agarwal's thesis.
AGARWAL = {"RATE_ROLL_P": 0.9, "RATE_ROLL_I": 0, "RATE_ROLL_D": 0.09, "ATT_ROLL_P": 2.3}


def cells(verdicts):
    return " |".join(f"{pm:4.0f}°{over:4.0f} %{rise:6.2f} s" for pm, over, rise in verdicts)


def nominal():
    rig = Rig(gains=AGARWAL)
    print("Nominal airframe, roll: rate loop | attitude loop (phase margin, overshoot, rise)")
    for name in ("Agarwal", "round 1", "round 2"):
        if name != "Agarwal":
            plant = rig.round("roll").fit.plant
        (p, i, d), (angle_p, _, _) = loop_gains(rig.agent.parameters, "roll")
        print(f"{name:8}{cells(rig.verdicts('roll'))}   P {p:g} I {i:g} D {d:g} | P {angle_p:g}")
    print(f"identified inertia {1 / plant.gain:.4f} kg m², lag {plant.lag_s:.3f} s\n")


def case(seed, loss):
    rig, axis = Rig.drawn(seed, loss=loss), AXES[seed % 3]
    before, note = rig.verdicts(axis), ""
    for _ in range(2):
        try:
            rig.round(axis)
        except MavdeckError as error:
            note = str(error)
    after, (flown_pct, _) = rig.verdicts(axis), rig.flown_step(axis)
    passed = meets_the_aim(before, after) and flown_pct < 15
    inertia, lag_s, _ = rig.airframes[axis]
    print(
        f"{seed:4} {axis:6}{inertia:6.3f}{lag_s:5.2f} {cells(before)}  →{cells(after)} "
        f"{flown_pct:4.0f} % {'ok' if passed else 'MISSED'} {note}",
        flush=True,
    )
    return passed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--loss", type=float, default=0.02, help="of the radio's packets")
    args = parser.parse_args()
    nominal()
    print("seed axis  inertia lag   before → after, then the overshoot of a flown 5° step")
    passed = sum(case(seed, args.loss) for seed in range(args.seed, args.seed + args.runs))
    print(f"{passed} of {args.runs}")


if __name__ == "__main__":
    main()
