"""Problems whose verdicts are known by construction, seen through a change of coordinates, scales and offsets.

In coordinates w the point is 0. Active row i has the gradient e_i, and the objective is minus the rows times their
multipliers, plus a function of each w_k alone. So the Lagrangian is separable, and every verdict can be read off.
"""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

import pyomo_l0 as l0

CHECKS = ["feasible", "s_stationary", "as_stationary", "sp_licq", "sp_mfcq", "sp_sonc", "sp_sosc"]
FAULTS = ["none"] * 5 + ["violation", "bound", "big M", "slope", "slope", "sign", "gap"]
SHAPES = ["convex"] * 3 + ["stiff", "concave", "stiff concave", "quartic", "cubic", "valley", "saturating"]
DEPENDENCIES = ["none"] * 5 + ["repeated", "opposite", "squared"]
BY_IPOPT, FAR = "by IPOPT's errors", "by 1e-3 of its size"
SATURATING = [lambda t: pyo.exp(-t), lambda t: l0.softplus(-t), lambda t: -pyo.tanh(t), lambda t: 1 / (1 + pyo.exp(t))]


@dataclass
class Constructed:
    model: object
    counted: dict
    truth: dict  # by check; one that the construction leaves open is missing
    is_minimum: bool | None
    nonzeros: int
    has_offsets: bool
    description: str
    has_ipopts_errors: bool = False

    def truth_for(self, certificate):
        """A certificate that finds no stationary point nearby speaks of the moved point, whose verdicts are unknown."""
        return {} if self.has_ipopts_errors and not certificate.s_stationary.holds else self.truth

    def false_claims(self, certificate):
        found = [
            f"{name} {getattr(certificate, name).verdict}"
            for name, truth in self.truth_for(certificate).items()
            if getattr(certificate, name).holds not in (None, truth)
        ]
        if self.is_minimum is False and "minimum" in certificate.conclusion:
            found.append(certificate.conclusion)
        if certificate.nonzeros != self.nonzeros:
            found.append(f"{certificate.nonzeros} nonzeros")
        return found


class _Builder:
    def __init__(self, seed, has_fault):
        self.random = random = np.random.default_rng(seed)
        self.fault, self.shape, self.dependency = (str(random.choice(of)) for of in (FAULTS, SHAPES, DEPENDENCIES))
        self.fault = self.fault if has_fault else "none"
        self.rescaled, self.has_offsets, self.noisy = random.random(3) < (0.6, 0.5, 0.15)
        self.rows = int(random.integers(self.fault in ("violation", "sign", "gap") or self.dependency != "none", 4))
        if self.fault != "none":
            self.dependency = "none"
        self.size = self.rows + int(random.integers(2, 5))
        self.amount = 10 ** random.uniform(-3, 0)  # of the fault
        self.m = pyo.ConcreteModel()
        self.m.rows = pyo.ConstraintList()

    def unit(self):
        return 10 ** self.random.uniform(-6, 6) if self.rescaled else 1.0

    def coordinates(self):
        """u is x in its natural units, and w a well-conditioned mix of the u."""
        random, m = self.random, self.m
        self.scales = np.array([self.unit() for _ in range(self.size)])
        self.centres = self.scales * random.uniform(0.5, 2, self.size) * random.choice([-1, 0, 1], self.size)
        if self.has_offsets:
            offsets = np.minimum(10 ** random.uniform(3, 9, self.size), 1e10 * self.scales)  # six digits are left
            self.centres = np.where(random.random(self.size) < 0.7, offsets, self.centres)
        noise = self.noisy * 1e-10 * self.scales * random.standard_normal(self.size)
        m.x = pyo.Var(range(self.size), initialize=dict(enumerate(self.centres + noise)))
        pairs = zip(m.x.values(), self.centres.tolist(), self.scales.tolist(), strict=True)
        expanded = random.random() < 0.3
        self.u = np.array([x / s - c / s if expanded else (x - c) / s for x, c, s in pairs])
        if random.random() < 0.3 and self.shape != "valley":  # a variable that is used nowhere is not in the model
            self.mix = np.eye(self.size)[random.permutation(self.size)]
            return list(self.u[self.mix.argmax(axis=1)])
        left, right = (np.linalg.qr(random.standard_normal((self.size,) * 2))[0] for _ in range(2))
        self.mix = (left * random.uniform(0.5, 2, self.size)) @ right
        return list(self.mix @ self.u)

    def add_row(self, body, equality):
        body = self.unit() * body
        self.m.rows.add(body == 0 if equality else body <= 0 if self.random.random() < 0.5 else -body >= 0)

    def active_rows(self, w):
        """Adds them, and returns their part of the objective."""
        random, objective = self.random, 0
        self.curved, self.equalities = random.random() < 0.5, random.random(self.rows) < 0.4
        self.weak = ~self.equalities & (random.random(self.rows) < 0.25)
        if self.fault in ("sign", "gap") or self.dependency == "opposite":
            self.equalities[0] = self.weak[0] = False
        for i in range(self.rows):
            body = w[i] + (random.normal() * w[-1] ** 2 + random.normal() * w[-2] * w[i] if self.curved else 0)
            multiplier = random.uniform(0.5, 2) * (random.choice([-1, 1]) if self.equalities[i] else not self.weak[i])
            if i == 0 and self.fault == "sign":
                multiplier = -self.amount
            shift = {"violation": self.amount, "gap": -self.amount}.get(self.fault, 0) if i == 0 else 0
            if i == 0 and self.dependency == "squared":
                multiplier, self.weak[0] = 1.0, False
                self.add_row(body**2, self.equalities[0])
            else:
                self.add_row(body + shift, self.equalities[i])
            if i == 0 and self.dependency in ("repeated", "opposite"):
                self.add_row(body if self.dependency == "repeated" else -body, self.equalities[0])
            objective -= multiplier * body
        return objective

    def curvatures(self, w):
        """The last coordinate has the shape; all others curve upwards."""
        random, last = self.random, w[-1]
        stiffness = 10 ** random.uniform(3, 9) if "stiff" in self.shape else 1.0
        objective = stiffness * w[-2] ** 2 + sum(random.uniform(0.5, 2) * t**2 for t in w[:-2])
        objective += 0.3 * (pyo.exp(w[0]) - w[0]) if random.random() < 0.3 else 0
        if self.shape == "saturating":
            return objective + SATURATING[random.integers(4)](last + float(10 ** random.uniform(0.5, 2.8)))
        shapes = {"quartic": last**4, "cubic": last**3, "valley": 0, "concave": -(last**2), "stiff concave": -(last**2)}
        return objective + shapes.get(self.shape, last**2)

    def bystanders(self):
        """A bound and a big-M row, which hold with room to spare unless they are the fault."""
        m, random = self.m, self.random
        if self.fault == "bound" or random.random() < 0.3:
            beyond = self.amount if self.fault == "bound" else -random.uniform(0.5, 5)
            m.x[0].setlb(float(self.centres[0] + beyond * self.scales[0]))
        if self.fault == "big M" or random.random() < 0.2:
            m.shut = pyo.Var(bounds=(0, 1), initialize=1)
            room = -self.amount if self.fault == "big M" else 1
            self.add_row(self.u[1] - room - 10 ** random.uniform(3, 9) * (1 - m.shut), False)
            return -m.shut
        return 0

    def counted(self):
        """A zero with a slope, a nonzero at a flat or a round minimum, and two values of which one is unchanged."""
        m, random, scale = self.m, self.random, self.unit()
        self.scale_of_z = scale
        anchor = float(min(10 ** random.uniform(3, 9), 1e10 * scale)) if self.has_offsets else scale
        m.z = pyo.Var(range(4), initialize=dict(enumerate([0, 2 * scale, anchor, anchor + scale])))
        power = 4 if self.shape == "quartic" else 2
        objective = (m.z[0] / scale - 1) ** 2 + ((m.z[1] - 2 * scale) / scale) ** power
        objective += ((m.z[2] - anchor) / scale - 1) ** 2 + ((m.z[3] - (anchor + scale)) / scale) ** 2
        return objective, [m.z[0], m.z[1], m.z[2] - anchor, m.z[3] - anchor]

    def move_as_ipopt_would(self):
        """Relaxed rows are violated by 1e-8, weakly active ones have up to 1e-4 to spare, and no zero is exact.

        These figures are in the natural units or, since IPOPT knows no others, in the user's if those are smaller.
        """
        random = self.random
        w = 1e-8 * random.uniform(-1, 1, self.size)
        w[: self.rows] = np.where(self.weak, -1e-4 * random.random(self.rows), 1e-8)
        moves = self.scales * np.linalg.solve(self.mix, w) / max(1, self.scales.max())
        for x, move in zip(self.m.x.values(), moves, strict=True):
            x.set_value(x.value + move, skip_validation=True)
        for z in self.m.z.values():
            z.value += 1e-8 * min(1, self.scale_of_z) * random.uniform(-1, 1)

    def move_by_a_thousandth(self):
        """Moves each x by 1e-3 of its size, which is its scale or its magnitude."""
        # The signs are those of the steepest way up, since a move along a valley would stay stationary.
        moves = 1e-3 * np.maximum(self.scales, abs(self.centres)) * np.where(self.mix[-2] < 0, -1, 1)
        for x, move in zip(self.m.x.values(), moves, strict=True):
            x.set_value(x.value + move, skip_validation=True)

    def truth(self):
        if self.fault in ("violation", "bound", "big M"):
            return dict.fromkeys(CHECKS[:3], False), False
        stationary = self.fault == "none" and self.shape != "saturating"
        truth = {"feasible": True, "as_stationary": stationary}
        truth["s_stationary"] = stationary and self.dependency != "squared"
        truth["sp_licq"] = self.dependency == "none"
        truth["sp_mfcq"] = self.dependency == "none" or (self.dependency == "repeated" and not self.equalities[0])
        if truth["s_stationary"]:
            truth["sp_sonc"] = "concave" not in self.shape
            truth["sp_sosc"] = self.shape in ("convex", "stiff")
        if self.dependency == "squared" and self.shape == "saturating":
            del truth["as_stationary"]  # a slope of 1e-100 is within the tolerance of any sequence
        return truth, stationary and self.shape in ("convex", "stiff", "quartic", "valley")


def constructed(seed, moved=None):
    """`moved` is None, BY_IPOPT or FAR. A moved problem has no other fault. With BY_IPOPT, the truth is that before."""
    builder = _Builder(seed, has_fault=moved is None)
    random, m, w = builder.random, builder.m, builder.coordinates()
    of_counted, entries = builder.counted()
    objective = builder.active_rows(w) + builder.curvatures(w) + builder.bystanders() + of_counted
    if builder.fault == "slope":
        objective += builder.amount * w[-1]
    factor, sense = builder.unit(), int(random.choice([1, -1]))
    constant = 10 ** random.uniform(0, 9) if builder.has_offsets else 0
    m.f = pyo.Objective(expr=sense * factor * (objective + constant), sense=sense)
    price = {"rho": factor * 10 ** random.uniform(-2, 2)} if random.random() < 0.85 else {"max_nonzeros": 2}
    truth, is_minimum = builder.truth()
    if moved == BY_IPOPT:
        builder.move_as_ipopt_would()
    elif moved == FAR:
        builder.move_by_a_thousandth()
        truth, is_minimum = {"s_stationary": False}, False
    traits = [name for name in ("rescaled", "has_offsets", "noisy", "curved") if getattr(builder, name)]
    description = ", ".join([f"fault {builder.fault}", builder.shape, f"dependency {builder.dependency}", *traits])
    counted = {"sparse": entries, **price}
    return Constructed(m, counted, truth, is_minimum, 2, bool(builder.has_offsets), description, moved == BY_IPOPT)
