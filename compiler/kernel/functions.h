/* The model's functions, for each lane. */

#define LANEWISE(name) \
    INLINE vec lanes_##name(vec x) \
    { \
        EACH_LANE(lane) LANE(x, lane) = name(LANE(x, lane)); \
        return x; \
    }
LANEWISE(log10)
LANEWISE(sqrt)
LANEWISE(tan)
LANEWISE(tanh)
LANEWISE(asin)
LANEWISE(acos)
LANEWISE(atan)
LANEWISE(sinh)
LANEWISE(cosh)
LANEWISE(floor)

/* The logarithm of a normal number, in plain arithmetic that vector lanes can do. */
#define PLAIN_LOG(name, number, word) \
    INLINE number name(number x) \
    { \
        union { number value; word raw; } near_one = {x}, power; \
        const word shifted = near_one.raw + (0x3ff0000000000000u - 0x3fe6a09e667f3bcdu); \
        near_one.raw = (shifted & 0x000fffffffffffffu) + 0x3fe6a09e667f3bcdu; \
        power.raw = 0x4330000000000000u | shifted >> 52; \
        const number s = (near_one.value - 1) / (near_one.value + 1), z = s * s, zz = z * z, zzzz = zz * zz; \
        const number first = (2.0 / 3 + 2.0 / 5 * z) + zz * (2.0 / 7 + 2.0 / 9 * z); \
        const number later = (2.0 / 11 + 2.0 / 13 * z) + zz * (2.0 / 15 + 2.0 / 17 * z) + zzzz * (2.0 / 19 + 2.0 / 21 * z); \
        return ((power.value - (0x1p52 + 1023)) * 0.6931471805599453 + 2 * s) + (s * z) * (first + zzzz * later); \
    }
PLAIN_LOG(plain_log, double, uint64_t)

#if LANES == 1
LANEWISE(exp)
LANEWISE(log)
LANEWISE(sin)
LANEWISE(cos)
#define lanes_pow pow
#else
/* The commonest functions are worked out in all lanes at once, to a few roundings. The C library takes the lanes whose
   arguments are out of the ordinary. */
PLAIN_LOG(ordinary_log, vec, bits)
#define ROUNDER 0x1.8p52 /* Added to a number, it leaves the nearest whole one in the last bits. */

RARE vec by_library(double (*function)(double), mask is_odd, vec x, vec values)
{
    EACH_LANE(lane) if (is_odd[lane]) values[lane] = function(x[lane]);
    return values;
}

INLINE vec unless_odd(double (*function)(double), mask is_ordinary, vec x, vec values)
{
    return __builtin_expect(any(NOT(is_ordinary)), 0) ? by_library(function, NOT(is_ordinary), x, values) : values;
}

INLINE vec ordinary_exp(vec x)
{
    const vec shifted = x * 1.4426950408889634 + ROUNDER, k = shifted - ROUNDER;
    const vec r = x - k * 0x1.62e42feep-1 - k * 0x1.a39ef35793c76p-33, rr = r * r, rrrr = rr * rr;
    const vec low = (1.0 / 2 + r * (1.0 / 6)) + rr * (1.0 / 24 + r * (1.0 / 120));
    const vec middle = (1.0 / 720 + r * (1.0 / 5040)) + rr * (1.0 / 40320 + r * (1.0 / 362880));
    const vec high = (1.0 / 3628800 + r * (1.0 / 39916800)) + rr * (1.0 / 479001600 + r * (1.0 / 6227020800));
    return (vec)((bits)((1 + r) + rr * low + (rr * rrrr) * (middle + rrrr * high)) + ((bits)shifted << 52));
}

INLINE mask is_normal(vec x) { return (x >= 0x1p-1022) & (x < INFINITY); }
INLINE vec lanes_exp(vec x) { return unless_odd(exp, lanes_abs(x) < 700.0, x, ordinary_exp(x)); }
INLINE vec lanes_log(vec x) { return unless_odd(log, is_normal(x), x, ordinary_log(x)); }

RARE vec powers_by_library(mask is_odd, vec x, vec exponent, vec values)
{
    EACH_LANE(lane) if (is_odd[lane]) values[lane] = pow(x[lane], exponent[lane]);
    return values;
}

/* The exponential magnifies the logarithm's rounding, so a very large or small power is out of the ordinary too. */
INLINE vec lanes_pow(vec x, vec exponent)
{
    const vec logarithm = exponent * ordinary_log(x), values = ordinary_exp(logarithm);
    const mask is_odd = NOT(is_normal(x) & (lanes_abs(logarithm) < 64.0));
    return __builtin_expect(any(is_odd), 0) ? powers_by_library(is_odd, x, exponent, values) : values;
}

/* The sine of x + phase * pi. Pi is in three parts, whose multiples by `turns` are exact as far as they need be. */
INLINE vec ordinary_sine(vec x, double phase)
{
    const vec shifted = (x * 0.3183098861837907 + phase) + ROUNDER, turns = (shifted - ROUNDER) - phase;
    const vec r = x - turns * 0x1.921fb544p1 - turns * 0x1.0b4611a6p-33 - turns * 0x1.3198a2e037073p-68;
    const vec z = r * r, zz = z * z, zzzz = zz * zz;
    const vec low = (-1.0 / 6 + z * (1.0 / 120)) + zz * (-1.0 / 5040 + z * (1.0 / 362880));
    const vec middle = (-1.0 / 39916800 + z * (1.0 / 6227020800)) + zz * (-1.0 / 1307674368e3 + z * (1.0 / 355687428096e3));
    const vec high = -1.0 / 121645100408832e3 + z * (1.0 / 5109094217170944e4);
    return (vec)((bits)(r + (r * z) * (low + zzzz * (middle + zzzz * high))) ^ ((bits)shifted << 63));
}

INLINE vec lanes_sin(vec x) { return unless_odd(sin, lanes_abs(x) < 1e6, x, ordinary_sine(x, 0)); }
INLINE vec lanes_cos(vec x) { return unless_odd(cos, lanes_abs(x) < 1e6, x, ordinary_sine(x, 0.5)); }
#endif

INLINE vec whole_power(vec x, int exponent)
{
    vec result = x;
    for (int count = 1; count < exponent; count++) result *= x;
    return result;
}

/* The remainder takes the sign of the divisor. */
INLINE vec lanes_mod(vec a, vec b)
{
    EACH_LANE(lane) LANE(a, lane) = fmod(LANE(a, lane), LANE(b, lane));
    return choose((a != 0.0) & ((a < 0.0) != (b < 0.0)), a + b, a);
}

APART vec lanes_segment(const vec *knots, vec x, int64_t count)
{
    EACH_LANE(lane) {
        int64_t low = 0, high = count;
        while (low < high) {
            int64_t middle = (low + high) / 2;
            if (LANE(knots[middle], 0) <= LANE(x, lane)) low = middle + 1;
            else high = middle;
        }
        if (!isnan(LANE(x, lane))) LANE(x, lane) = low;
    }
    return x;
}

INLINE vec lanes_pick(const vec *values, vec place)
{
    EACH_LANE(lane) {
        if (!isnan(LANE(place, lane))) LANE(place, lane) = LANE(values[(int64_t)LANE(place, lane)], 0);
    }
    return place;
}
