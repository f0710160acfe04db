/* Following the highest value of each column through the solver's own steps, which no peak can hide between. */

#if PEAKS
/* Leaves each column's value in `values`. */
APART void note_peaks(Solver *restrict s, mask chosen, vec t, const vec *y, vec *restrict values)
{
    for (int64_t i = 0; i < VISIBLE; i++) values[i] = IS_COMPARTMENT[i] ? most(y[i], ALL(0.0)) : y[i];
#if COLUMNS > VISIBLE
    model_outputs(t, y, s->p, NULL, values + VISIBLE, s->scratch);
#endif
    for (int64_t i = 0; i < COLUMNS; i++) {
        mask is_record = chosen & (values[i] > s->m.peak[i]);
        s->m.peak[i] = choose(is_record, values[i], s->m.peak[i]);
        s->m.peak_time[i] = choose(is_record, t, s->m.peak_time[i]);
    }
}

INLINE void look_for_peaks(Solver *restrict s, mask chosen, vec h, vec at, vec *values)
{
    EACH_STATE(i) s->direction[i] = interpolate(s, i, at);
    note_peaks(s, chosen, s->m.t + at * h, s->direction, values);
}

/* Look at a step's ends and middle, and at the top of the parabola through them wherever that could be a record. */
APART void note_peaks_within(Solver *restrict s, mask accepted, vec h, vec length)
{
    for (int k = 0; k < 3; k++) look_for_peaks(s, accepted, h, 0.5 * k * length, s->sampled[k]);
    for (int64_t i = 0; i < COLUMNS; i++) {
        vec middle = s->sampled[1][i], rise = s->sampled[2][i] - s->sampled[0][i];
        vec bend = s->sampled[0][i] - 2.0 * middle + s->sampled[2][i];
        mask turns = accepted & (lanes_abs(rise) < -2.0 * bend);
        if (!any(turns)) continue;
        turns &= middle - rise * rise / (8.0 * bend) > s->m.peak[i];
        if (any(turns)) look_for_peaks(s, turns, h, choose(turns, 0.5 - rise / (4.0 * bend), ALL(0.0)) * length, s->sampled[3]);
    }
}

static void report_peaks(Solver *s, int lane)
{
    double *peaks = s->peaks + s->member[lane] * 2 * COLUMNS;
    for (int64_t i = 0; i < COLUMNS; i++) {
        peaks[i] = LANE(s->m.peak[i], lane);
        peaks[COLUMNS + i] = LANE(s->m.peak_time[i], lane);
    }
}
#endif
