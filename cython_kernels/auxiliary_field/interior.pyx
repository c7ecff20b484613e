"""Updates of the interior of the path, where the observables are measured.

Beside the moves of `chain`, they add and remove hops of the whole system. A tightly bound cluster
hops seldom, and is stretched when it does. The fields hold it in place, and local moves add or
remove its hops only in pairs. So their number would change far more slowly than the rest.

A proposal moves all that lies ahead of the cursor by one site: fields, worldlines and the trial
state. That only translates the cached orbitals from the far end. The worldlines just behind the
cursor are redrawn to meet their new continuation.
"""

from libc.math cimport INFINITY, exp, log
from libc.string cimport memcpy

from cython_kernels.auxiliary_field.chain cimport FieldChain
from cython_kernels.common.walks cimport draw_direction, random_source, uniform


def update_interior(FieldChain chain, int sweeps, int spacing, bit_generator):
    """Sweeps that measure nothing. Hops are proposed about `spacing` steps apart."""
    cdef int _, side = 1
    chain.random = random_source(bit_generator)
    with nogil:
        chain.rebuild()
        for _ in range(sweeps):
            if side:
                chain.translation_move()
            cross_with_hops(chain, side, spacing)
            chain.travel(1 - side, 0, chain.steps)
            chain.travel(side, 0, chain.steps)
            side = 1 - side


cdef void cross_with_hops(FieldChain chain, int side, int spacing) noexcept nogil:
    """What lies ahead is translated only when the cursor reaches it."""
    cdef int _, depth, centre, displacement = 0, first = chain.margin
    cdef int length = draw_length(chain, spacing)
    for depth in range(chain.steps):
        if displacement:
            translate_step(chain, side, depth, displacement)
        chain.repeat_slice(side, depth)
        if depth + 1 == first + length <= chain.steps - chain.margin:
            for _ in range(chain.bath.geometry.step_count // 2):
                displacement = hop(chain, side, first, depth + 1, displacement)
            first, length = depth + 1, draw_length(chain, spacing)
    centre = chain.end.centre(chain.centres[1 - side])
    chain.centres[1 - side] += chain.bath.geometry.moved(centre, displacement) - centre
    chain.place_trial(1 - side)


cdef inline int draw_length(FieldChain chain, int spacing) noexcept nogil:
    cdef int length = 1 + <int>((0.5 + uniform(chain.random)) * spacing)
    return min(length, chain.window) if chain.impurities.count else length


cdef void translate_step(FieldChain chain, int side, int depth, int by) noexcept nogil:
    """The field of the step at this depth, and the impurities' sites after it."""
    cdef int who, step = chain.step(side, depth), time = chain.time(side, depth + 1)
    chain.bath.geometry.translate(&chain.fields[step, 0], 1, by, &chain.new_field[0])
    memcpy(&chain.fields[step, 0], &chain.new_field[0], chain.new_field.shape[0])
    for who in range(chain.impurities.count if chain.has_worldlines(step) else 0):
        chain.paths[who, time] = chain.bath.geometry.moved(chain.paths[who, time], by)


cdef double log_overlap(FieldChain chain, int left, int displacement, int right) noexcept nogil:
    """Between two slots, of which the left one is translated."""
    cdef int room = chain.slots[chain.steps + 2]
    chain.end.translate(chain.orbitals(left), displacement, chain.orbitals(room))
    chain.log_scales[room] = chain.log_scales[left]
    return chain.log_overlap(room, right)


cdef int hop(FieldChain chain, int side, int first, int last, int before) noexcept nogil:
    """One proposal at the depth `last`. Returns the displacement of what lies ahead.

    The bath's overlap without new worldlines is cheap, and screens the proposal first. The second
    test makes up for that screening in both directions, as Metropolis and Hastings require.
    """
    cdef int length = last - first
    cdef int ahead = chain.facing(side, last), own = chain.slot(side, last)[0]
    cdef int who, direction = draw_direction(chain.bath.geometry, chain.random)
    cdef int after = chain.bath.geometry.step(before, direction)
    cdef double present = log_overlap(chain, ahead, before, own)
    cdef double forwards = log_overlap(chain, ahead, after, own) - present
    if not chain.impurities.count:
        return after if uniform(chain.random) < exp(forwards) else before

    cdef int* a = &chain.trial_paths[0, 0]
    cdef int* b = &chain.trial_paths[1, 0]
    chain.copy_to_trial_paths(side, first, length)
    cdef double log_odds = log(chain.walk_a.detour(a, 0, length, direction))
    if chain.impurities.count == 2:
        log_odds += log(chain.walk_b.detour(b, 0, length, direction))
    forwards += log_odds
    if not uniform(chain.random) < exp(forwards):
        return before
    cdef double log_factor = -chain.log_pair_weight(a, b, length)
    for who in range(chain.impurities.count):
        chain.trial_paths[who, length] = chain.bath.geometry.step(
            chain.trial_paths[who, length], direction
        )
    chain.walk_a.draw_bridge(a, 0, length, chain.random)
    if chain.impurities.count == 2:
        chain.walk_b.draw_bridge(b, 0, length, chain.random)
    log_factor += chain.log_pair_weight(a, b, length)
    if not log_factor > -INFINITY:
        return before
    own = chain.propagate_trial_paths(side, first, length)
    cdef double proposed = log_overlap(chain, ahead, after, own)
    cdef double backwards = log_overlap(chain, ahead, before, own) - proposed - log_odds
    log_factor += proposed - present + log_odds + min(backwards, 0) - min(forwards, 0)
    if not uniform(chain.random) < exp(log_factor):
        return before
    chain.accept_trial_paths(side, first, length)
    return after
