"""Each plant yields what its sensors read, sample by sample, under a controller of its own."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.plants.trial import Floats, Row, Trial, advanced

TURN = 2 * np.pi


def air_handler(trial: Trial) -> Iterator[Row]:
    damper = supply = trial.alike(0)[0]
    for k in itertools.count():
        hour = 7.5 + k / 60
        fan, outside = float(8 <= hour % 24 < 20), 18 + 7 * np.sin(TURN * (hour - 9) / 24)
        air, command = fan * (4 + np.cos(k / 30)), fan * (0.55 + 0.35 * np.sin(k / 13))
        valve = fan * np.clip(0.1 + 0.3 * np.sin(k / 17), 0, 1)
        damper = trial.stuck("damper_stuck", k, trial.alike(command)[0], damper)
        mixed = blown = trial.alike(23)[0]
        if fan:
            mixed = 23 + (0.1 + 0.8 * damper) * (outside - 23)
            water = 4.18 * 2.5 * np.clip(valve + trial.size("leak", k), 1e-12, 1)
            least, most = np.minimum(water, 1.006 * air), np.maximum(water, 1.006 * air)
            units = 9 * (1 + trial.size("fouling", k)) / least
            gain = -np.expm1(-units * (1 - least / most))
            heat = gain / (1 - least / most * (1 - gain)) * least * (mixed - 6)
            blown = mixed - heat / (1.006 * air) + 0.8
        read = blown + trial.size("supply_bias", k) + trial.noise(0.15)
        supply = trial.stuck("supply_stuck", k, read, supply)
        row: Row = {"T_outside": outside, "T_return": 23, "T_water": 6, "T_supply": supply}
        row |= {"damper": command, "valve": valve, "air": air, "fan": fan}
        yield row | {"T_mixed": mixed + trial.size("mixed_bias", k) + trial.noise(0.15)}


def battery_pack(trial: Trial) -> Iterator[Row]:
    charges = [0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]
    volts = [3.0, 3.35, 3.46, 3.56, 3.62, 3.67, 3.73, 3.82, 3.91, 4.0, 4.09, 4.2]
    cells = range(1, 13)

    def terminals(x: Floats, load: float, shorts: Floats) -> Floats:
        return (np.interp(x[0], charges, volts) - x[1] - 0.02 * load) / (1 + 0.02 * shorts)

    def rates(x: Floats, load: float, shorts: Floats) -> list[Floats]:
        current = load + shorts * terminals(x, load, shorts)
        return [-current / 18_000, (current - x[1] / 0.015) / 2000]

    x = np.array([0.72 + trial.noise([0.03] * 12), trial.noise([0.002] * 12)])
    for k in itertools.count():
        load = 1.5 + 4 * np.sin(k / 17) + np.sign(np.sin(k / 7))
        shorts = np.array([trial.size(f"short{i}", k) for i in cells])
        read = terminals(x, load, shorts) + trial.noise([0.002] * 12)
        yield {"I": load} | {f"V{i}": read[i - 1] + trial.size(f"sensor{i}", k) for i in cells}
        x = advanced(rates, x, 1, load, shorts) + trial.noise([[1e-5] * 12, [1e-4] * 12])


def motor_drive(trial: Trial) -> Iterator[Row]:
    def rates(x: Floats, vd: Floats, vq: Floats, ohms: Floats, magnet: Floats) -> list[Floats]:
        d, q, speed, _, load = x
        flux_d, flux_q = 2e-3 * d + magnet, 3e-3 * q
        return [
            (vd - ohms * d + 4 * speed * flux_q) / 2e-3,
            (vq - ohms * q - 4 * speed * flux_d) / 3e-3,
            (6 * (flux_d * q - flux_q * d) - 1e-3 * speed - load) / 2e-3,
            speed,
            0 * load,
        ]

    x, encoder = trial.alike(0, 4, 110, 0, 2), trial.alike(0)[0]
    x[3] = trial.random.uniform(0, TURN, len(encoder))
    for k in itertools.count():
        d, q, speed, angle, _ = x
        vd, vq = -0.012 * speed * q - 3 * d, 0.32 * speed + 4 * (5 + np.sin(k / 40) - q)
        counted = np.round(angle / TURN * 4096) % 4096 * TURN / 4096
        encoder = trial.stuck("encoder_stuck", k, counted, encoder)
        row: Row = {"vd": vd, "vq": vq, "encoder": encoder}
        for phase, shift in zip("abc", (0, -TURN / 3, TURN / 3), strict=True):
            current = ((d + 1j * q) * np.exp(1j * (4 * angle + shift))).real
            current *= 1 + trial.size(f"gain_{phase}", k)
            row[f"i{phase}"] = current + trial.size(f"offset_{phase}", k) + trial.noise(0.03)
        yield row
        worn = 0.5 * (1 + trial.size("resistance", k)), 0.08 * (1 + trial.size("flux", k))
        x = advanced(rates, x, 1e-4, vd, vq, *worn) + trial.noise([5e-3, 5e-3, 0, 0, 5e-3])


def quadrotor(trial: Trial) -> Iterator[Row]:
    """Its attitude is a quaternion, where the spec has Euler angles."""
    inertia, up = np.array([[0.012], [0.012], [0.022]]), np.array([[0.0], [0.0], [1.0]])
    mixer = np.array([[0, 0.2, 0, -0.2], [-0.2, 0, 0.2, 0], [0.016, -0.016, 0.016, -0.016]])

    def force(x: Floats, thrusts: Floats) -> Floats:
        lift = Rotation.from_quat(x[9:].T).apply((up * thrusts.sum(axis=0)).T).T
        return np.asarray((lift - 0.25 * x[3:6]) / 1.2)

    def rates(x: Floats, thrusts: Floats) -> Floats:
        spin, axis, scalar = x[6:9], x[9:12], x[12]
        torque = mixer @ thrusts - np.cross(spin, inertia * spin, axis=0)
        turning = [*(scalar * spin + np.cross(axis, spin, axis=0)), -(axis * spin).sum(axis=0)]
        return np.vstack(
            [x[3:6], force(x, thrusts) - 9.81 * up, torque / inertia, np.divide(turning, 2)]
        )

    x, compass = trial.alike(0, 0, 10, *[0] * 5, 0.6, 0, 0, 0, 1), trial.alike(0)[0]
    heading = trial.random.uniform(-1.5, 0, len(compass))
    x[11], x[12] = np.sin(heading / 2), np.cos(heading / 2)
    for k in itertools.count():
        attitude = Rotation.from_quat(x[9:].T)
        yaw, pitch, roll = attitude.as_euler("ZYX").T
        wanted = [0.1 * np.sin(k / 60) - roll, 0.1 * np.cos(k / 90) - pitch]
        torque = [0.7 * wanted[0] - 0.12 * x[6], 0.7 * wanted[1] - 0.12 * x[7], 0.03 * (0.6 - x[8])]
        commands = np.linalg.pinv(mixer) @ torque + 2.943 + 0.6 * (10 - x[2]) - 0.5 * x[5]
        thrusts = commands * [1 + trial.size(f"rotor{i}", k) for i in range(1, 5)]
        felt = attitude.inv().apply(force(x, thrusts).T).T
        compass = trial.stuck("compass_stuck", k, (yaw + trial.noise(0.02)) % TURN, compass)
        row: Row = {"compass": compass} | {f"u{i + 1}": u for i, u in enumerate(commands)}
        for i, a in enumerate("xyz"):
            row[f"gyro_{a}"] = x[6 + i] + trial.size(f"gyro_{a}_bias", k) + trial.noise(0.01)
            row[f"accel_{a}"] = felt[i] + trial.noise(0.1)
            row[f"gps_{a}"] = np.nan if k % 40 else x[i] + trial.noise(1 if a == "z" else 0.5)
        yield row
        x = advanced(rates, x, 0.005, thrusts)
        x[3:9] += trial.noise([1e-3, 1e-3, 1e-3, 2e-3, 2e-3, 1e-3])


def wind_turbine(trial: Trial) -> Iterator[Row]:
    def rates(
        x: Floats, pitch: Floats, torque: Floats, wind: Floats, paces: Floats, dampings: Floats
    ) -> Floats:
        blades, moving, (rotor, generator, twist, braking) = x[:3], x[3:6], x[6:]
        ratio, beta = 57.5 * rotor / wind, blades.mean(axis=0)
        inverse = 1 / (ratio + 0.08 * beta) - 0.035 / (beta**3 + 1)
        share = 0.5176 * (116 * inverse - 0.4 * beta - 5) * np.exp(-21 * inverse) + 0.0068 * ratio
        power = 0.5 * 1.225 * np.pi * 57.5**2 * wind**3 * share
        shaft = 2.7e9 * twist + 775.49 * (rotor - generator / 95)
        return np.vstack([
            moving,
            paces**2 * (pitch - blades) - 2 * dampings * paces * moving,
            (power / rotor - shaft - 7.11 * rotor) / 55e6,
            (0.97 * shaft / 95 - 45.6 * generator - braking) / 390,
            rotor - generator / 95,
            50 * (torque - braking),
        ])  # fmt: skip

    stuck = {"pitch1_1": "pitch1_stuck", "pitch3_1": "pitch3_stuck", "rotor_1": "rotor_stuck"}
    gains = {"pitch2_2": "pitch2_gain", "rotor_2": "rotor_gain", "generator_1": "generator_gain"}
    x, gust = trial.alike(8, 8, 8, 0, 0, 0, 1.705, 162, 1.4e-3, 30_200), trial.noise(0.5)
    last: Row = {}
    for k in itertools.count():
        wind = 15 + np.cos(k / 150) + trial.noise(0.1)
        pitch = np.clip(8 + 3 * (x[7] - 162) + 2 * np.sin(k / 22), 0, 90)
        true = {f"pitch{i + 1}_{j}": (x[i], 0.2) for i in range(3) for j in (1, 2)}
        true |= {f"rotor_{j}": (x[6], 0.025) for j in (1, 2)}
        true |= {f"generator_{j}": (x[7], 0.05) for j in (1, 2)}
        true |= {"torque": (x[9], 90), "power": (0.98 * x[7] * x[9], 1000)}
        row: Row = {"pitch_ref": pitch, "torque_ref": 30_200, "wind": wind}
        for name, (value, deviation) in true.items():
            read = value * (1 + trial.size(gains.get(name, "none"), k)) + trial.noise(deviation)
            row[name] = trial.stuck(stuck.get(name, "none"), k, read, last.get(name, 0.0))
        yield (last := row)
        worn = np.array([trial.size(name, k) for name in ("none", "pressure_drop", "air_in_oil")])
        paces = 11.11 + worn * [[0], [5.73 - 11.11], [3.42 - 11.11]]
        dampings = 0.6 + worn * [[0], [0.45 - 0.6], [0.9 - 0.6]]
        torque = 30_200 + trial.size("torque_offset", k)
        x = advanced(rates, x, 0.01, pitch, torque, wind + gust, paces, dampings)
        x += trial.noise([0, 0, 0, 0.01, 0.01, 0.01, 1e-4, 0, 0, 1])
        gust = gust + trial.noise(0.03)


PLANTS = (wind_turbine, motor_drive, quadrotor, air_handler, battery_pack)
