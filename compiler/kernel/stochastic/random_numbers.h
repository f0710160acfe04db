/* Random numbers as a function of a run's key and a counter. These are the very numbers that numpy's runs draw. */

#define GOLDEN 0x9E3779B97F4A7C15u

INLINE uint64_t mixed(uint64_t x)
{
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9u;
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBu;
    return x ^ (x >> 31);
}

/* Strictly between 0 and 1. */
INLINE double uniform(uint64_t key, uint64_t counter)
{
    union { uint64_t raw; double number; } from_one = {0x3ff0000000000000u | mixed(key + counter * GOLDEN) >> 12};
    return from_one.number - (1 - 0x1p-53);
}

/* For each of the next events: which flow it picks, and the hazard to be used up after it. */
APART void draw_ahead(Solver *restrict s)
{
    const uint64_t key = s->key, first = 2 * (uint64_t)s->events;
    _Pragma("omp simd") for (uint64_t k = 0; k < DRAWN_AHEAD; k++) {
        s->picks[k] = uniform(key, first + 2 * k + 1);
        s->hazards[k] = uniform(key, first + 2 * k + 2);
    }
    _Pragma("omp simd") for (uint64_t k = 0; k < DRAWN_AHEAD; k++) s->hazards[k] = -plain_log(s->hazards[k]);
}

#if LEAPS
/* By Stirling's series, arranged so that a huge mean loses no digits. */
static double log_probability(double k, double mean)
{
    double factorial = 1;
    for (int factor = 2; factor <= k && k < 16; factor++) factorial *= factor;
    if (k < 16) return k * log(mean) - mean - log(factorial);
    return k - mean - k * log1p((k - mean) / mean) - 0.5 * log(6.283185307179586 * k) - (1 - 1 / (30 * k * k)) / (12 * k);
}

/* By inversion, or for a larger mean by Hormann's transformed rejection (1993). */
static double poisson(double mean, uint64_t key, uint64_t counter, int first_draw)
{
    if (!(mean > 0)) return 0;
    if (mean < 10) {
        double term = exp(-mean), rest = uniform(key, counter) - term;
        int count = 0;
        while (rest > 0 && count < 99) rest -= term *= mean / ++count;
        return count;
    }
    const double b = 0.931 + 2.53 * sqrt(mean), a = -0.059 + 0.02483 * b;
    for (int draw = first_draw; draw < DRAWS_FOR_A_COUNT; draw += 2) {
        const double u = uniform(key, counter + draw), v = uniform(key, counter + draw + 1), edge = 0.5 - fabs(u - 0.5);
        const double k = floor((2 * a / edge + b) * (u - 0.5) + mean + 0.43);
        if (edge >= 0.07 && v <= 0.9277 - 3.6224 / (b - 2)) return k;
        if (k < 0 || (edge < 0.013 && v > edge)) continue;
        if (log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)) <= log_probability(k, mean)) return k;
    }
    return rint(mean);
}

/* In bits, since a compiler will not put a choice between divisions in vector lanes. */
INLINE double if_so(int64_t condition, double yes, double no)
{
    union { double number; int64_t raw; } a = {yes}, b = {no};
    a.raw = (a.raw & -condition) | (b.raw & ~-condition);
    return a.number;
}

/* The events in a leap of some flows. Most are settled by their first draw, which is made in vector lanes, by loops
   short enough for the processor to overlap their turns. */
INLINE void draw_some_counts(const int count, double tau, const double *restrict propensities, uint64_t key, uint64_t first,
        double *restrict fired)
{
    double u[64], v[64], heights[64], ratios[64], is_sure[64];
#define IN_LANES(j) _Pragma("omp simd") for (int64_t j = 0; j < count; j++)
    IN_LANES(j) u[j] = uniform(key, first + DRAWS_FOR_A_COUNT * j) - 0.5, v[j] = uniform(key, first + DRAWS_FOR_A_COUNT * j + 1);
    IN_LANES(j) {
        const double mean = tau * propensities[j], b = 0.931 + 2.53 * sqrt(fabs(mean)), a = -0.059 + 0.02483 * b;
        const double edge = 0.5 - fabs(u[j]), real = (2 * a / edge + b) * u[j] + mean + 0.43, nearest = (real + 0x1p52) - 0x1p52;
        fired[j] = nearest - if_so(nearest > real, 1, 0);
        heights[j] = v[j] * (1.1239 * (b - 3.4) + 1.1328) * (edge * edge) / ((a + b * (edge * edge)) * (b - 3.4));
        is_sure[j] = if_so((edge >= 0.07) & ((0.9277 - v[j]) * (b - 2) >= 3.6224), 1, if_so((edge < 0.013) & (v[j] > edge), -1, 0));
    }
    IN_LANES(j) ratios[j] = plain_log(fired[j] / (tau * propensities[j]));
    IN_LANES(j) heights[j] = 0.5 * plain_log(6.283185307179586 * heights[j] * heights[j] * fired[j]);
    IN_LANES(j) {
        const double k = fired[j], mean = tau * propensities[j];
        const int64_t is_under = (k - mean - k * ratios[j] - heights[j]) * (12 * k * k * k) >= k * k - 1.0 / 30;
        const double judged = if_so((is_sure[j] > 0) | ((is_sure[j] == 0) & is_under), k, -2);
        fired[j] = if_so((mean >= 10) & (mean < 1e9) & (k >= 16), judged, -1);
    }
    /* -2 stands where the draw was refused, and -1 where it could not be judged. */
    int waiting[65], left = 0;
    for (int j = 0; j < count; j++) waiting[left] = j, left += fired[j] < 0;
    while (left--) {
        const int j = waiting[left];
        fired[j] = poisson(tau * propensities[j], key, first + DRAWS_FOR_A_COUNT * j, 2 * (fired[j] < -1));
    }
}

APART void draw_counts(Solver *restrict s, double tau, uint64_t first)
{
    int64_t j = 0;
    for (; j + 64 <= FLOWS; j += 64) draw_some_counts(64, tau, s->propensities + j, s->key, first + DRAWS_FOR_A_COUNT * j, s->fired + j);
    draw_some_counts(FLOWS % 64, tau, s->propensities + j, s->key, first + DRAWS_FOR_A_COUNT * j, s->fired + j);
}
#endif

#if TRIGGERS
/* Each count goes up with the chance of its fraction, and the fractions are carried along so that totals are kept. */
static void round_counts(Solver *s)
{
    const double offset = uniform(s->key, FOR_ROUNDING + s->roundings++);
    double carried = 0, given = 0;
    for (const int64_t *row = ROUNDING_ORDER; *row >= 0; row++) {
        const double whole = floor(s->m.y[*row]);
        carried += s->m.y[*row] - whole;
        const double due = floor((fabs(carried - rint(carried)) < 1e-6 ? rint(carried) : carried) + offset);
        s->m.y[*row] = whole + due - given;
        given = due;
    }
}
#endif
