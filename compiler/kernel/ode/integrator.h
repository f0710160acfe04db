/* Stepping members through time. Each lane has its own clock, and takes the next member when its own is done. */

enum { EXPLICIT, STIFF, CLASSICAL, TAYLOR_SERIES };

#if !TAYLOR
#define taylor_step(s, solvers) (void)0
#define taylor_stiffness(s) ALL(0.0)
#define taylor_step_factor step_factor
#endif

#if IS_SPARSE
/* Until there is a plan, the least that a stiff step could cost: a run that stays explicit then would with any plan. */
#undef STIFF_COST
#define STIFF_COST (2 + (s->settings.plan ? 1000.0 * s->settings.plan[3] / (6.0 * WORK + 30 * N) : 0))
#endif

/* Write the rows before a step's end. One at its very end has to wait for any event there. */
APART void write_rows_within(Solver *restrict s, int lane, double limit, double per_step)
{
    const double t = LANE(s->m.t, lane), *times = s->times;
    int64_t row = LANE(s->m.row, lane);
    /* A whole vector of rows is written at once; those past the step are written again later. */
    while (row + WIDTH < s->time_count && (IS_UNROLLED || times[row + 1] < limit)) {
        wide at;
        memcpy(&at, times + row, sizeof at);
        const int count = count_below(at, limit);
        at = (at - t) * per_step;
        EACH_STATE(i) {
            wide value = LANE(s->polynomial[ORDER - 1][i], lane) - (wide){0};
            EACH_STAGE(back, 1, ORDER) value = LANE(s->polynomial[ORDER - 1 - back][i], lane) + at * value;
            value = LANE(s->m.y[i], lane) + at * value;
            if (IS_COMPARTMENT[i]) value = (wide)((wide_mask)value & (value > 0.0));
            memcpy(rows_of(s, lane, i) + row, &value, sizeof value);
            if (LANES > 1) __builtin_prefetch(rows_of(s, lane, i) + row + 3 * WIDTH, 1);
        }
        row += count;
        if (count < WIDTH) break;
    }
    for (; row < s->time_count && times[row] < limit; row++) {
        for (int64_t i = 0; i < N; i++) {
            double value = LANE(interpolate(s, i, ALL((times[row] - t) * per_step)), lane);
            rows_of(s, lane, i)[row] = IS_COMPARTMENT[i] && value < 0 ? 0 : value;
        }
    }
    move_to_row(s, lane, row);
}

static vec largest_state(const vec *y)
{
    vec largest = ALL(0.0);
    for (int64_t i = 0; i < N; i++) largest = most(lanes_abs(y[i]), largest);
    return largest;
}

/* The step's error over what is allowed; infinite where it gave no number. */
INLINE vec scaled_error(Solver *s)
{
    const double rtol = s->settings.rtol, atol = s->settings.atol;
    vec worst = ALL(1e-10), total = ALL(0.0);
#if DIRECTIONS
    /* The derivatives by one input are judged together, since each starts from 0 and may cross it. */
    EACH_STATE(i) s->weights[i] = most(lanes_abs(s->m.y[i]), lanes_abs(s->y[i]));
    for (vec *track = s->weights + OWN_STATES; track < s->weights + N - DIRECTIONS; track += OWN_STATES) {
        vec largest = ALL(0.0);
        for (int64_t i = 0; i < OWN_STATES; i++) largest = most(track[i], largest);
        for (int64_t i = 0; i < OWN_STATES; i++) track[i] = largest;
    }
#endif
    IN_ANY_ORDER(reduction(max : worst) reduction(+ : total))
    EACH_STATE(i) {
        vec size = DIRECTIONS ? s->weights[i] : most(lanes_abs(s->m.y[i]), lanes_abs(s->y[i]));
        s->weights[i] = rough_reciprocal((IS_COMPARTMENT[i] ? COMPARTMENT_MARGIN * atol : atol) + rtol * size);
        vec ratio = lanes_abs(s->error[i]) * s->weights[i];
        worst = most(ratio, worst);
        total += ratio + size;
    }
    return choose(is_finite(total), worst, ALL(INFINITY));
}

/* A fixed step is never refused for its error, which is only reported. */
RARE vec fixed_step_error(Solver *s, vec error)
{
    vec floor = 1e-3 * most(largest_state(s->m.y), largest_state(s->y)) + s->settings.atol, worst = ALL(0.0);
    for (int64_t i = 0; i < N; i++) {
        worst = most(lanes_abs(s->error[i]) / (most(lanes_abs(s->m.y[i]), lanes_abs(s->y[i])) + floor), worst);
    }
    EACH_LANE(lane) {
        if (LANE(s->m.is_done, lane) || !(LANE(worst, lane) > COARSE_ERROR)) continue;
        report_of(s, lane)[COARSENESS_COLUMN] = fmax(report_of(s, lane)[COARSENESS_COLUMN], LANE(worst, lane));
    }
    return choose(is_finite(error), ALL(1e-10), error);
}

/* Whether any compartment is near enough to zero to need watching over this step. */
INLINE int is_low(const Solver *s, vec h, mask passed)
{
    vec clearance = ALL(INFINITY);
    IN_ANY_ORDER(reduction(min : clearance))
    EACH_STATE(i) {
        vec room = least(s->m.y[i], s->y[i]) - 0.5 * h * lanes_abs(s->m.f[i]);
        clearance = least(room - LEAST_VALUE[i], clearance);
    }
    return any(passed & (clearance < s->settings.atol));
}

static mask overshoots(const Solver *s, vec length)
{
    vec lowest = ALL(0.0);
    IN_ANY_ORDER(reduction(min : lowest))
    EACH_STATE(i) {
        vec room = least(s->y[i], interpolate(s, i, 0.5 * length)) + s->settings.atol + 1e-10 * s->span * lanes_abs(s->m.f[i]);
        lowest = least(room - LEAST_VALUE[i], lowest);
    }
    return lowest < 0.0;
}

/* Finish an accepted step in which a compartment was near zero or a stop was reached. */
static void accept_with_care(Solver *restrict s, mask accepted, mask arrives, vec t, const vec *f)
{
    Members *m = &s->m;
    mask climbs = {0}, emptied = {0};
    const double atol = s->settings.atol;
    EACH_STATE(i) climbs |= (s->y[i] >= atol) & is_faint(s, i) & (ALL(LEAST_VALUE[i]) == 0.0);
    if (any(accepted & climbs)) watch_for_regrowth(s, accepted & climbs);
    const vec now = m->t = choose(accepted, t, m->t);
    if (LANES == 1 && !any(accepted)) return;
    const mask taken = LANES == 1 ? NOT(emptied) : accepted; /* A constant leaves the loops free of branches. */
    EACH_STATE(i) {
        const vec y = choose(taken, most(s->y[i], ALL(LEAST_VALUE[i])), m->y[i]), seen = m->last_seen[i];
        m->last_seen[i] = choose(y >= atol, now, seen);
        m->y[i] = y;
        emptied |= taken & (y != s->y[i]);
    }
    if (f) EACH_STATE(i) m->f[i] = choose(taken, f[i], m->f[i]);
    if (any(arrives)) arrive(s, arrives, 1);
    if (SWITCHES || !f) emptied |= f ? arrives : accepted;
    if (!any(emptied)) return;
    refresh_rates(s, emptied);
    vec noise = s->settings.atol + 1e-12 * largest_state(m->y);
    for (int64_t i = 0; i < N; i++) {
        mask drained = emptied & (s->y[i] < 0.0) & (m->y[i] == 0.0) & (m->f[i] * s->span < -noise);
        if (IS_COMPARTMENT[i] && any(drained)) fail(s, drained, RAN_OUT, i);
    }
}

INLINE void vote_on_method(Solver *s, mask accepted, vec stiffness, const int method)
{
    Members *m = &s->m;
    const double threshold = s->settings.stiff_threshold;
    /* A series is stable over longer steps, and costs about as much as a stiff step. */
    mask wants_change = method == STIFF ? stiffness < (TAYLOR ? 6.0 : 0.25 * STIFF_COST * threshold)
                                        : (stiffness > threshold) & (s->end - m->t > 40 * STIFF_COST * m->h);
    m->votes = choose(accepted, most(m->votes + choose(wants_change, ALL(1.0), ALL(-1.0)), ALL(0.0)), m->votes);
}

INLINE int has_located_switches(void)
{
#if SWITCHES
    EACH_SWITCH(k) if (!SWITCH[k].timed) return 1;
#endif
    return 0;
}

/* Where the next step ends, and whether that is a stop. */
INLINE vec step_end(const Solver *s, vec wanted, mask *arrives)
{
    *arrives = s->m.t + wanted * (1 + 1e-6) >= s->m.stop;
    return choose(*arrives, s->m.stop, s->m.t + wanted);
}

INLINE void begin_steps(Solver *restrict s, int solvers, const int method)
{
    mask arrives;
    EACH_SOLVER(own, s, solvers) own->step_length = step_end(own, least(own->m.h, ALL(s->settings.max_step)), &arrives) - own->m.t;
    if (method == STIFF) stiff_step(s, solvers);
    if (method == TAYLOR_SERIES) taylor_step(s, solvers);
    if (method == EXPLICIT) explicit_step(s, solvers, 7, *TSITOURAS_A, TSITOURAS_TIMES);
    if (method == CLASSICAL) explicit_step(s, solvers, 5, *RK4_A, RK4_TIMES);
}

/* Judge the step in every lane, and return those that are done or better served by the other method. */
INLINE mask finish_step(Solver *restrict s, const int method, int is_located)
{
    Members *m = &s->m;
    const mask running = m->is_done == 0.0;
    const vec wanted = least(m->h, ALL(s->settings.max_step)), h = s->step_length;
    mask arrives;
    vec t = step_end(s, wanted, &arrives), length = ALL(1.0);
    vec stiffness = method == STIFF ? h * s->fastest_rate : ALL(0.0);
    if (method == EXPLICIT) estimate_error(s, 7, TSITOURAS_ERROR);
    if (method == CLASSICAL) estimate_error(s, 5, RK4_ERROR);
    vec error = scaled_error(s);
    if (method == EXPLICIT) stiffness = explicit_stiffness(s, h);
    if (method == TAYLOR_SERIES) stiffness = taylor_stiffness(s);
    if (s->settings.step) error = fixed_step_error(s, error);
    const int low = is_low(s, h, running & (error <= 1.0));
    const int has_rows = any(running & (error <= 1.0) & (m->next_time < t));
    if (low || has_rows || is_located || PEAKS) {
        if (method == STIFF) form_polynomial(s, ALL(1.0), 8, *RODAS_DENSE);
        if (method == EXPLICIT) form_polynomial(s, h, 7, *TSITOURAS_DENSE);
        if (method == CLASSICAL) form_polynomial(s, h, 5, *RK4_DENSE);
    }
#if SWITCHES
    const vec change = is_located && any(running & (error <= 1.0)) ? first_change(s, running & (error <= 1.0), h) : ALL(2.0);
    if (any(change <= 1.0)) {
        EACH_STATE(i) s->y[i] = choose(change <= 1.0, interpolate(s, i, change), s->y[i]);
        t = choose(change <= 1.0, m->t + change * h, t);
        length = least(change, length);
        arrives |= change <= 1.0;
    }
#endif
    if (low) error = choose(overshoots(s, length), ALL(INFINITY), error);
    const mask accepted = running & (error <= 1.0);
    if (!s->settings.step) {
        vec factor = (method == TAYLOR_SERIES ? taylor_step_factor : step_factor)(error, m->last_error);
        factor = least(most(0.9 * factor, ALL(0.2)), choose(accepted, ALL(8.0), ALL(0.8)));
        /* A step that was cut short by a stop says little about the next. */
        m->h = choose(accepted & (h < 0.99 * wanted), most(h * factor, wanted), h * factor);
        m->last_error = choose(accepted, most(error, ALL(1e-4)), m->last_error);
    }
    if (has_rows) {
        vec limit = t - time_blur(t), per_step = 1.0 / h;
        mask due = accepted & (m->next_time < limit);
        EACH_LANE(lane) if (LANE(due, lane)) write_rows_within(s, lane, LANE(limit, lane), LANE(per_step, lane));
    }
#if PEAKS
    note_peaks_within(s, accepted, h, length);
#endif
    m->steps += 1.0;
    const vec *f = method == STIFF ? NULL : s->stages[method == CLASSICAL ? 4 : 6];
    if (low || any(accepted & arrives)) {
        accept_with_care(s, accepted, accepted & arrives, t, f);
    } else if (LANES > 1 || any(accepted)) {
        m->t = choose(accepted, t, m->t);
        EACH_STATE(i) {
            m->y[i] = choose(accepted, s->y[i], m->y[i]);
            m->last_seen[i] = choose(accepted, t, m->last_seen[i]);
            if (f) m->f[i] = choose(accepted, f[i], m->f[i]);
        }
        if (!f) model_rates(m->t, m->y, s->p, HELD(s), m->f, s->scratch);
    }
    if (s->settings.method == AUTO_METHOD && !s->settings.step) vote_on_method(s, accepted, stiffness, method);
    mask stalled = s->settings.step ? running & NOT(accepted) : running & (m->h < time_blur(m->t));
    mask tired = running & (m->steps >= s->settings.max_steps);
    mask changes = m->votes >= (method == STIFF ? ALL(10.0) : m->patience);
    mask leaving = running & (stalled | tired | changes | (m->is_done != 0.0));
    if (!any(leaving)) return leaving;
    fail(s, stalled, s->settings.step ? UNSTABLE : STALLED, 0);
    fail(s, tired, TOO_MANY_STEPS, 0);
    m->is_stiff = choose(changes, 1.0 - m->is_stiff, m->is_stiff);
    m->patience = choose(changes, 1.5 * m->patience, m->patience);
    m->votes = choose(changes, ALL(0.0), m->votes);
    return leaving;
}

/* Step until some lane is leaving. */
#define STEPPER(kind, name, method) \
    kind void name(Solver *s, int solvers, mask *restrict leaving, Solver *poller) \
    { \
        mask in_any; \
        do { \
            in_any = (mask){0}; \
            begin_steps(s, solvers, method); \
            EACH_SOLVER(own, s, solvers) in_any |= leaving[own - s] = finish_step(own, method, has_located_switches()); \
        } while (!any(in_any) && !is_cancelled(SOLVERS > 1 ? poller : s, 8 * WORK * SOLVERS) && !(IS_SPARSE && s->needs_plan)); \
    }
#if FIXED_STEP_RK4
STEPPER(APART, advance_explicit, CLASSICAL)
#define advance_stiff advance_explicit
#else
STEPPER(APART, advance_explicit, TAYLOR ? TAYLOR_SERIES : EXPLICIT)
#if IS_UNROLLED || IS_SPARSE
STEPPER(APART, advance_stiff, STIFF)
#else
STEPPER(RARE, advance_stiff, STIFF) /* the time goes into factorising and solving, which are built for speed */
#endif
#endif

static double *parked_row(const Batch *batch, int64_t member) { return batch->parked + (member - batch->first) * FIELDS; }
#define PARKED(row, field) (row)[offsetof(Members, field) / sizeof(vec)]

static void park(Solver *s, const Batch *batch, int lane)
{
    double *row = parked_row(batch, s->member[lane]);
    for (int64_t field = 0; field < FIELDS; field++) row[field] = LANE(((vec *)&s->m)[field], lane);
    LANE(s->m.is_done, lane) = 1;
    s->member[lane] = -1;
}

static void start_members(Solver *s, const Batch *batch, int64_t first)
{
    Members *m = &s->m;
    const Settings *settings = &s->settings;
    mask is_bad = {0};
    load_members(s, batch, first);
    m->last_error = ALL(1.0);
    m->patience = ALL(4 * STIFF_COST);
    m->is_stiff = ALL(settings->method == STIFF_METHOD ? 1.0 : 0.0);
    for (int64_t i = 0; i < N; i++) m->last_seen[i] = choose(m->y[i] > 0.0, m->t, ALL(-INFINITY));
    arrive(s, m->is_done == 0.0, 1);
    refresh_rates(s, m->is_done == 0.0);
    vec floor = 1e-3 * largest_state(m->y) + settings->atol, speed = ALL(0.0);
    for (int64_t i = 0; i < N; i++) {
        is_bad |= NOT(is_finite(m->f[i]));
        speed = most(lanes_abs(m->f[i]) / (lanes_abs(m->y[i]) + floor), speed);
    }
    fail(s, is_bad, STALLED, 0);
    m->h = settings->step ? ALL(settings->step) : least(most(0.01 / speed, ALL(1e-8 * s->span)), ALL(0.01 * s->span));
    EACH_LANE(lane) if (first + lane < batch->first + batch->count) park(s, batch, lane);
}

/* Give idle lanes the next parked members that want this method. Returns how many. */
static int64_t fill_lanes(Solver *s, const Batch *batch, int is_stiff, int64_t *next)
{
    int64_t seated = 0;
    EACH_LANE(lane) {
        for (; LANE(s->m.is_done, lane) && *next < batch->first + batch->count; ++*next) {
            const double *row = parked_row(batch, *next);
            if (PARKED(row, is_done) || PARKED(row, is_stiff) != is_stiff) continue;
            for (int64_t field = 0; field < FIELDS; field++) LANE(((vec *)&s->m)[field], lane) = row[field];
            seat(s, batch, lane, *next);
            seated++;
        }
    }
    return seated;
}

/* Take every parked member that wants this method as far as the method suits it. Returns how many there were. */
static int64_t serve(Solver *s, const Batch *batch, int solvers, int is_stiff)
{
    int64_t next = batch->first, served = 0;
    while (!is_cancelled(s, 8 * WORK) && !s->is_out_of_memory && !s->needs_plan) {
        mask leaving[SOLVERS];
        int first = SOLVERS, end = 0;
        EACH_SOLVER(own, s, solvers) {
            served += fill_lanes(own, batch, is_stiff, &next);
            if (any(own->m.is_done == 0.0)) first = end ? first : own - s, end = own - s + 1;
        }
        if (!end || (is_stiff && !reserve_matrix(s))) return served;
        (is_stiff ? advance_stiff : advance_explicit)(s + first, end - first, leaving + first, s);
        EACH_SOLVER(own, s + first, end - first) EACH_LANE(lane) if (LANE(leaving[own - s], lane)) park(own, batch, lane);
    }
    return 0;
}

static void run_members(Solver *s, const Batch *batch, int solvers)
{
    for (int64_t member = batch->first; member < batch->first + batch->count; member += LANES) start_members(s, batch, member);
    for (int k = 1; k < solvers; k++) s[k] = *s;
    while (serve(s, batch, solvers, 0) + serve(s, batch, solvers, 1)) {}
}
