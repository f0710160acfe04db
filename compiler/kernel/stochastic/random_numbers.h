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

/* The logarithm of a normal number, in plain arithmetic so that a loop of them fills the vector lanes. */
INLINE double plain_log(double x)
{
    union { double number; uint64_t raw; } near_one = {x}, power;
    const uint64_t shifted = near_one.raw + (0x3ff0000000000000u - 0x3fe6a09e667f3bcdu);
    near_one.raw = (shifted & 0x000fffffffffffffu) + 0x3fe6a09e667f3bcdu;
    power.raw = 0x4330000000000000u | shifted >> 52;
    const double s = (near_one.number - 1) / (near_one.number + 1);
    double series = 0;
    EACH_TERM(k, 10) series = series * (s * s) + 2.0 / (21 - 2 * k);
    return (power.number - (0x1p52 + 1023)) * 0.6931471805599453 + s * (2 + s * s * series);
}

/* For each of the next events: which flow it picks, and the hazard to be used up after it. */
APART void draw_ahead(Solver *restrict s)
{
    const uint64_t key = s->key, first = 2 * (uint64_t)s->events;
    _Pragma("omp simd") for (uint64_t k = 0; k < DRAWN_AHEAD; k++) {
        s->picks[k] = uniform(key, first + 2 * k + 1);
        s->hazards[k] = -plain_log(uniform(key, first + 2 * k + 2));
    }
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
static double poisson(double mean, uint64_t key, uint64_t counter)
{
    if (!(mean > 0)) return 0;
    if (mean < 10) {
        double term = exp(-mean), rest = uniform(key, counter) - term;
        int count = 0;
        while (rest > 0 && count < 99) rest -= term *= mean / ++count;
        return count;
    }
    const double b = 0.931 + 2.53 * sqrt(mean), a = -0.059 + 0.02483 * b;
    for (int draw = 0; draw < DRAWS_FOR_A_COUNT; draw += 2) {
        const double u = uniform(key, counter + draw), v = uniform(key, counter + draw + 1), edge = 0.5 - fabs(u - 0.5);
        const double k = floor((2 * a / edge + b) * (u - 0.5) + mean + 0.43);
        if (edge >= 0.07 && v <= 0.9277 - 3.6224 / (b - 2)) return k;
        if (k < 0 || (edge < 0.013 && v > edge)) continue;
        if (log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)) <= log_probability(k, mean)) return k;
    }
    return rint(mean);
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
