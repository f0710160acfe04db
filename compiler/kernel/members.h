/* Starting the caller's members, and what happens to each at a stop, whichever way it is being run. */

/* For each member, its varying constants and then its initial state. */
typedef struct {
    const double *places, *values;
    double *parked;
    int64_t first, count;
} Batch;

static void seat(Solver *s, const Batch *batch, int lane, int64_t member)
{
    int64_t varying = s->settings.varying_count;
    s->member[lane] = member;
    for (int64_t k = 0; k < varying; k++) LANE(s->p[(int64_t)batch->places[k]], lane) = batch->values[member * (varying + STATES) + k];
    if (varying) lay_out_matrices(s->p);
}

static void move_to_row(Solver *s, int lane, int64_t row)
{
    LANE(s->m.row, lane) = row;
    LANE(s->m.next_time, lane) = row < s->time_count ? s->times[row] : INFINITY;
}

static void load_members(Solver *s, const Batch *batch, int64_t first)
{
    Members *m = &s->m;
    const Settings *settings = &s->settings;
    const int64_t varying = settings->varying_count, last = batch->first + batch->count - 1;
    memset(m, 0, sizeof *m);
    EACH_LANE(lane) {
        seat(s, batch, lane, first + lane > last ? last : first + lane);
        for (int64_t i = 0; i < STATES; i++) LANE(m->y[i], lane) = batch->values[s->member[lane] * (varying + STATES) + varying + i];
        LANE(m->is_done, lane) = first + lane > last;
        move_to_row(s, lane, 0);
    }
    m->t = ALL(settings->start);
    m->stop = ALL(s->end);
    mask is_bad = {0};
    for (int64_t i = 0; i < STATES; i++) is_bad |= NOT(is_finite(m->y[i])) | (m->y[i] < (IS_COMPARTMENT[i] ? 0.0 : -INFINITY));
    if (any(is_bad)) fail(s, is_bad, BAD_START, 0);
#if PEAKS
    for (int64_t i = 0; i < COLUMNS; i++) m->peak[i] = ALL(-INFINITY);
#endif
#if SWITCHES
    m->last_stop = ALL(-INFINITY);
#endif
#if TRIGGERS
    count_before_start(s);
#endif
}

/* Deal with a stop: move the switches, fire events, and write the rows that fall on it. */
APART void arrive(Solver *s, mask arrived, int may_switch)
{
    Members *m = &s->m;
#if SWITCHES
#if PEAKS && STOCHASTIC
    note_peaks(s, arrived && may_switch, m->t, m->y, s->sampled[0]);
#endif
    if (may_switch && any(arrived & (m->is_done == 0.0))) cross_switches(s, arrived & (m->is_done == 0.0));
#endif
    arrived &= m->is_done == 0.0;
#if PEAKS
    note_peaks(s, arrived, m->t, m->y, s->sampled[0]);
#endif
    vec limit = m->t + time_blur(m->t);
    EACH_LANE(lane) {
        while (LANE(arrived, lane) && LANE(m->next_time, lane) <= LANE(limit, lane)) {
            int64_t row = LANE(m->row, lane);
            for (int64_t i = 0; i < STATES; i++) rows_of(s, lane, i)[row] = LANE(m->y[i], lane);
            move_to_row(s, lane, row + 1);
        }
    }
    mask finished = arrived & (m->next_time == INFINITY);
    if (any(finished)) watch_for_regrowth(s, finished);
#if PEAKS
    EACH_LANE(lane) if (LANE(finished, lane)) report_peaks(s, lane);
#endif
    m->is_done = choose(finished, ALL(1.0), m->is_done);
}
