/* A `vec` holds one number for each of LANES members of a batch. With one lane it is a plain double. */

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#if defined(__AVX512F__)
#define WIDTH 8
#elif defined(__AVX__)
#define WIDTH 4
#else
#define WIDTH 2
#endif

#define INLINE static inline __attribute__((always_inline))
#define APART static __attribute__((noinline, unused, hot))
/* Built for size, which keeps the build short. */
#define RARE static __attribute__((noinline, unused, cold))
#if IS_UNROLLED
#define HOT INLINE
#define UNROLLED _Pragma("GCC unroll 16")
#else
#define HOT APART
#define UNROLLED
#endif
#define EACH_STAGE(stage, first, end) _Pragma("GCC unroll 16") for (int stage = first; stage < end; stage++)
#define EACH_STATE(i) UNROLLED for (int64_t i = 0; i < N; i++)
#define EACH_FLOW(j) UNROLLED for (int64_t j = 0; j < FLOWS; j++)
#define EACH_LANE(lane) for (int lane = 0; lane < LANES; lane++)
#define NOT(m) ((m) == 0)

/* A run of output times, whatever the number of lanes. */
typedef double wide __attribute__((vector_size(8 * WIDTH)));
typedef int64_t wide_mask __attribute__((vector_size(8 * WIDTH)));

INLINE int count_below(wide x, double limit)
{
#if WIDTH == 8 && !defined(__clang__)
    return __builtin_popcount(__builtin_ia32_cmppd512_mask(x, limit - (wide){0}, 17, -1, 4));
#elif WIDTH == 4
    return __builtin_popcount(__builtin_ia32_movmskpd256((wide)(x < limit)));
#else
    const wide_mask is_below = x < limit;
    int64_t count = 0;
    for (int k = 0; k < WIDTH; k++) count -= is_below[k];
    return count;
#endif
}

#if BATCH && USES_LANES
#define LANES WIDTH
#define LANE(v, lane) ((v)[lane])
#define ALL(x) ((x) - (vec){0})
#define IN_ANY_ORDER(...)
typedef wide vec;
typedef wide_mask mask;
typedef uint64_t bits __attribute__((vector_size(8 * WIDTH)));

#if WIDTH == 4
INLINE vec choose(mask m, vec yes, vec no) { return __builtin_ia32_blendvpd256(no, yes, (vec)m); }
#else
INLINE vec choose(mask m, vec yes, vec no) { return (vec)((m & (mask)yes) | (~m & (mask)no)); }
#endif
INLINE vec lanes_abs(vec x) { return (vec)((mask)x & INT64_MAX); }
INLINE int any(mask m)
{
#if WIDTH == 8 && !defined(__clang__)
    typedef long long words __attribute__((vector_size(64)));
    return __builtin_ia32_ptestmq512((words)m, (words)m, -1) != 0;
#elif WIDTH == 4
    return __builtin_ia32_movmskpd256((vec)m) != 0;
#else
    int64_t joined = 0;
    EACH_LANE(lane) joined |= m[lane];
    return joined != 0;
#endif
}
#else
#define LANES 1
#define LANE(v, lane) (v)
#define ALL(x) ((double)(x))
#if IS_UNROLLED
#define IN_ANY_ORDER(...)
#else
#define PRAGMA(text) _Pragma(#text)
#define IN_ANY_ORDER(...) PRAGMA(omp simd __VA_ARGS__)
#endif
typedef double vec;
typedef int64_t mask;
typedef uint64_t bits;

INLINE vec choose(mask m, vec yes, vec no) { return m ? yes : no; }
INLINE vec lanes_abs(vec x) { return fabs(x); }
INLINE int any(mask m) { return m != 0; }
#endif
#define SUM_IN_ANY_ORDER IN_ANY_ORDER(reduction(+ : total))

/* The solver's own minimum and maximum give `b` if either is NaN; the model's give NaN, as numpy's do. */
#if LANES == 8 && !defined(__clang__)
INLINE vec least(vec a, vec b) { return __builtin_ia32_minpd512_mask(a, b, a, -1, 4); }
INLINE vec most(vec a, vec b) { return __builtin_ia32_maxpd512_mask(a, b, a, -1, 4); }
#elif LANES == 4
INLINE vec least(vec a, vec b) { return __builtin_ia32_minpd256(a, b); }
INLINE vec most(vec a, vec b) { return __builtin_ia32_maxpd256(a, b); }
#else
INLINE vec least(vec a, vec b) { return choose(a < b, a, b); }
INLINE vec most(vec a, vec b) { return choose(a > b, a, b); }
#endif
INLINE vec lanes_min(vec a, vec b) { return choose((a < b) | (a != a), a, b); }
INLINE vec lanes_max(vec a, vec b) { return choose((a > b) | (a != a), a, b); }
INLINE mask is_finite(vec x) { return lanes_abs(x) < INFINITY; }

/* About error^-0.17 * earlier^0.04. The bits of a double are close to its logarithm, and a few percent will do. */
INLINE vec step_factor(vec error, vec earlier)
{
    const uint64_t one = 0x3ff0000000000000;
    union { vec number; bits raw; } a = {error}, b = {earlier}, result;
    result.raw = (one + (one >> 3) + (one >> 5) + (one >> 6) - (one >> 5) - (one >> 7))
        - ((a.raw >> 3) + (a.raw >> 5) + (a.raw >> 6)) + ((b.raw >> 5) + (b.raw >> 7));
    return result.number;
}

/* Within 2% for any positive number short of the largest, which will do for weighing errors. */
INLINE vec rough_reciprocal(vec x)
{
    union { vec number; bits raw; } guess = {x};
    guess.raw = 0x7fde623822fc16e6 - guess.raw;
    return LANES > 1 ? guess.number * (2.0 - x * guess.number) : 1.0 / x;
}
