static inline bool is_finite(double x) { return isfinite(x); }

static inline bool is_nan(double x) { return isnan(x); }

static inline bool is_infinite(double x) { return isinf(x); }

/* Rounds towards zero. A cast of a float to 64 bits would call for doubles, so it goes by halves. */
static inline int64_t whole_of(double x) {
    if (sizeof x == sizeof(int64_t)) {
        return (int64_t)x;
    }
    const int32_t high = (int32_t)(x / 2147483648.0);
    return high * INT64_C(2147483648) + (int32_t)(x - (double)high * 2147483648.0);
}

static inline double square(double x) { return x * x; }

static inline double cube(double x) { return x * (x * x); }

static inline double whole_power(double x, int64_t exponent) {
    double result = 1.0;
    for (int64_t rest = exponent; rest != 0; rest /= 2, x *= x) {
        result *= rest % 2 != 0 ? x : 1.0;
    }
    return exponent < 0 ? 1.0 / result : result;
}

static inline double sign_of(double x) { return x > 0.0 ? 1.0 : x < 0.0 ? -1.0 : x; }

static inline int64_t abs_int(int64_t x) { return x < 0 ? -x : x; }

/* The first, unless the second is larger: unlike fmax, this keeps a NaN that comes first. */
static inline double larger(double a, double b) { return b > a ? b : a; }

static inline double smaller(double a, double b) { return b < a ? b : a; }

static inline double larger_or_nan(double a, double b) { return b > a || isnan(b) ? b : a; }

static inline double smaller_or_nan(double a, double b) { return b < a || isnan(b) ? b : a; }

static inline int64_t larger_int(int64_t a, int64_t b) { return b > a ? b : a; }

static inline int64_t smaller_int(int64_t a, int64_t b) { return b < a ? b : a; }

static inline uint64_t larger_bits(uint64_t a, uint64_t b) { return b > a ? b : a; }

static inline uint64_t smaller_bits(uint64_t a, uint64_t b) { return b < a ? b : a; }

/* Numbers that are not negative order as their bits do, and an integer maximum vectorises. */
static inline uint64_t bits_of(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

/* With a branch in it, gcc would not vectorise the maximum of these. */
static inline uint64_t bits_or_zero(bool kept, double x) {
    return bits_of(x) & (0 - (uint64_t)kept);
}

static inline double from_bits(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* The remainder with the sign of b, where C's has the sign of a. */
static inline int64_t modulo_int(int64_t a, int64_t b) {
    const int64_t rest = b == 0 ? 0 : a % b;
    return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

/* Rounds down, where C's division rounds towards zero. */
static inline int64_t quotient_int(int64_t a, int64_t b) {
    return b == 0 ? 0 : a / b - (a % b != 0 && (a < 0) != (b < 0));
}

/* The remainder with the sign of b, where fmod's has the sign of a. */
static inline double modulo(double a, double b) {
    const double rest = fmod(a, b);
    return rest == 0.0 ? copysign(0.0, b) : (rest < 0.0) != (b < 0.0) ? rest + b : rest;
}

/* a / b, rounded down. */
static inline double quotient(double a, double b) {
    return b == 0.0 ? a / b : rint((a - modulo(a, b)) / b);
}

/* How many entries of a rising table are at most x. NaN comes after them all. */
static inline int64_t count_up_to(const double *table, int64_t length, double x) {
    int64_t low = 0, high = length;
    while (low < high) {
        const int64_t middle = (low + high) / 2;
        if (x < table[middle]) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    return low;
}

static inline void move_words(double *words, int64_t target, int64_t source, int64_t count) {
    memcpy(words + target, words + source, (size_t)count * sizeof *words);
}

/* Before a loop over rows that are apart. gcc would otherwise give up on checking so many. */
#if defined(__GNUC__) && !defined(__clang__) && __GNUC__ >= 5
#define NO_OVERLAP _Pragma("GCC ivdep")
#else
#define NO_OVERLAP
#endif

/* For a function whose sums may be taken in any order, so that they run in vectors. */
#if defined(__AVX__) && !defined(__clang__) && __GNUC__ >= 12
#define ANY_ORDER __attribute__((optimize("associative-math,no-signed-zeros,no-trapping-math", \
    "unroll-loops,variable-expansion-in-unroller")))
#else
#define ANY_ORDER
#endif
