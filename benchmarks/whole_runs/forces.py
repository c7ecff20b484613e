"""Random masses and couplings, as input keys. `draw` is a `random.Random`."""

import math

NUCLEON = 938.92
# By the number of dimensions, in lattice units.
STRONGEST_IMPURITY_COUPLING = {1: 0.25, 2: 0.35, 3: 0.55}
STRONGEST_BATH_COUPLING = {1: 0.2, 2: 0.25, 3: 0.4}
ALPHA = 1 / 3  # a_t / a, at the default spacings


def bath(draw, particles, dimensions, is_free):
    keys = {"bath.particles": list(particles)}
    if draw.random() < 0.25:
        keys["bath.mass"] = _log_uniform(draw, 300, 3000)
    if is_free:
        return keys
    coupling = draw.uniform(0.05, STRONGEST_BATH_COUPLING[dimensions])
    # Fermions of one species feel each other only through the local smearing.
    is_local = len(keys["bath.particles"]) == 1 or draw.random() < 0.2
    if is_local:
        keys["bath.local_smearing"] = round(draw.uniform(0.02, 0.15), 3)
    if draw.random() < 0.25:
        keys["bath.nonlocal_smearing"] = round(draw.uniform(0.02, 0.12), 3)
        coupling *= 0.6  # this smearing strengthens the contact
    return keys | {"bath.mutual_coupling": -round(coupling, 3)}


def impurities(draw, count, dimensions, species):
    keys = {"impurities.count": count}
    if not count:
        return keys

    def mass():
        light, heavy = _log_uniform(draw, 300, 3000), _log_uniform(draw, 3000, 1e6)
        return draw.choices([NUCLEON, 300.0, light, heavy, 1e6], [6, 1, 7, 4, 2])[0]

    def coupling():
        if draw.random() < 0.3:  # all contacts on one site together must leave a positive weight
            return round(draw.uniform(0.03, 0.8 / (count * species)), 3)
        return -round(draw.uniform(0.03, STRONGEST_IMPURITY_COUPLING[dimensions]), 3)

    if count == 2 and draw.random() < 0.35:
        keys |= {"impurities.mass": [mass(), mass()]}
        keys |= {"impurities.bath_coupling": [coupling(), coupling()]}
    else:
        keys |= {"impurities.mass": mass(), "impurities.bath_coupling": coupling()}
    if count == 2:
        choices = ["hard-core", 0.0, round(draw.uniform(-0.3, 0.6), 3)]
        keys["impurities.mutual_coupling"] = draw.choices(choices, [2, 1, 5])[0]
        if draw.random() < 0.15:
            keys["impurities.same_site"] = "exponential"
    return keys


def further_bath_forces(draw, keys):
    """C3 and C4 keep the field's weights positive: C3^2 <= |C2| (2 alpha C2^2 - C4)."""
    forces = {"bath.kinetic": "improved"} if draw.random() < 0.35 else {}
    if not (attraction := -keys.get("bath.mutual_coupling", 0)):
        return forces
    # Like fermions feel C3 and C4 only through the local smearing.
    local = {"bath.local_smearing": round(draw.uniform(0.02, 0.15), 3)}
    if _sharing(keys | local, "bath") > max(_sharing(keys, "bath"), 2) and draw.random() < 0.6:
        forces |= local
    if (sharing := _sharing(keys | forces, "bath")) < 3:
        return forces
    room = 2 * ALPHA * attraction**2
    if sharing >= 4 and draw.random() < 0.7:
        forces["bath.four_body_coupling"] = round(draw.uniform(-3, 0.9) * room, 6)
        room -= forces["bath.four_body_coupling"]
    if draw.random() < 0.75 or "bath.four_body_coupling" not in forces:
        # With three fermions there is no bound, so the draw goes past it.
        largest = math.sqrt(attraction * room) * (0.99 if sharing >= 4 else 1.5)
        forces["bath.three_body_coupling"] = round(draw.uniform(-largest, largest), 6)
    return forces


def further_impurity_forces(draw, keys):
    forces = {}
    if not keys["impurities.count"]:
        return forces
    for key in ("impurities.local_smearing", "impurities.nonlocal_smearing"):
        if draw.random() < 0.4:
            forces[key] = round(draw.uniform(0.02, 0.1), 3)
    if _sharing(keys | forces, "impurities") >= 2 and draw.random() < 0.6:
        couplings = [round(draw.uniform(-0.08, 0.15), 3) for _ in range(2)]
        are_unlike = isinstance(keys["impurities.mass"], list)
        forces["impurities.three_body_coupling"] = couplings if are_unlike else couplings[0]
    return forces


def _sharing(keys, section):
    """How many fermions can share a site's density, with the smearing of this section."""
    most = 2 * keys["lattice.dimensions"] + 1 if f"{section}.local_smearing" in keys else 1
    return sum(min(count, most) for count in keys["bath.particles"])


def _log_uniform(draw, low, high):
    return float(round(low * (high / low) ** draw.random()))
