/* The detector of specs/tclab.yaml, written by hand: the statistic alone.
 * It uses the covariance form, and has no missing data, events or diagnosis.
 * States: H1, H2, S1, S2, d1, d2. A heater fault acts as d times the heater's gain. */
#include <stdint.h>
#include <string.h>

#define WINDOW 50
#define LANES 56
#define UNROLL _Pragma("GCC unroll 8")
#define EACH(i, n) UNROLL for (int i = 0; i < (n); i++)

static const double B[2] = {3.716e-3, 1.759e-3}, A[2] = {1.838e-3, 1.105e-3};
static const double C = 2.760e-3, R = 3.062e-11, TA = 25.14, LAG[2] = {1 / 24.0, 1 / 16.9};
static const double PROCESS[6] = {0.024 * 0.024, 0.0145 * 0.0145, 0.034 * 0.034,
                                  0.028 * 0.028, 1e-8,            1e-8};
static const double MEASUREMENT[2] = {0.032 * 0.032, 0.091 * 0.091};

typedef double Lanes[LANES] __attribute__((aligned(64)));
static Lanes effect[4][6], d[4], c[4], onset;

/* One Runge-Kutta step, with its Jacobian's rows for the four temperatures. */
static inline void advance(double x[6], const double u[2], double f[4][6]) {
    static const double ahead[4] = {0.5, 0.5, 1, 0}, weight[4] = {1 / 6., 1 / 3., 1 / 3., 1 / 6.};
    const double ambient = (TA + 273.15) * (TA + 273.15) * (TA + 273.15) * (TA + 273.15);
    double z[4], next[4], dz[4][6];
    EACH(i, 4) {
        z[i] = next[i] = x[i];
        EACH(j, 6) dz[i][j] = f[i][j] = i == j;
    }
    EACH(stage, 4) {
        double rate[4], slope[4][6];
        EACH(i, 2) {
            const double t = z[i] + 273.15, cube = t * t * t, own = -A[i] - C - 4 * R * cube;
            rate[i] = B[i] * u[i] - A[i] * (z[i] - TA) - R * (cube * t - ambient) +
                      C * (z[1 - i] - z[i]) + x[4 + i];
            rate[2 + i] = (z[i] - z[2 + i]) * LAG[i];
            EACH(j, 6) {
                slope[i][j] = j / 2 == 1 ? 0 : own * dz[i][j] + C * dz[1 - i][j] + (j == 4 + i);
                slope[2 + i][j] = (dz[i][j] - dz[2 + i][j]) * LAG[i];
            }
        }
        EACH(i, 4) {
            next[i] += weight[stage] * rate[i], z[i] = x[i] + ahead[stage] * rate[i];
            EACH(j, 6) {
                f[i][j] += weight[stage] * slope[i][j];
                dz[i][j] = (i == j) + ahead[stage] * slope[i][j];
            }
        }
    }
    EACH(i, 4) x[i] = next[i];
}

/* A row of F times a vector, without F's zeros. */
static inline double row(const double f[4][6], int i, const double v[6]) {
    if (i >= 4) return v[i];
    const double sum = f[i][0] * v[0] + f[i][1] * v[1] + f[i][4] * v[4] + f[i][5] * v[5];
    return i < 2 ? sum : sum + f[i][i] * v[i];
}

void run(const double *restrict rows, long count, double *restrict statistics) {
    double x[6] = {rows[2], rows[3], rows[2], rows[3], 0, 0}, p[6][6] = {{0}};
    p[0][0] = p[1][1] = 1, p[2][2] = p[3][3] = 0.09, p[4][4] = p[5][5] = 1e-4;
    memset(effect, 0, sizeof effect), memset(d, 0, sizeof d), memset(c, 0, sizeof c);
    for (int j = 0; j < LANES; j++) onset[j] = -LANES;

    for (long k = 0, newest = 0; k < count; k++, rows += 4) {
        const double v0 = p[2][2] + MEASUREMENT[0], i0 = 1 / v0, mix = p[2][3] * i0;
        const double i1 = 1 / (p[3][3] + MEASUREMENT[1] - mix * p[2][3]);
        const double w0 = __builtin_sqrt(i0), w1 = __builtin_sqrt(i1), w10 = -mix * w1;
        const double r0 = rows[2] - x[2], r1 = rows[3] - x[3];
        const double e0 = w0 * r0, e1 = w10 * r0 + w1 * r1;
        double k0[6], k1[6], f[4][6], g0[6], g1[6], fp[6][6];
        EACH(i, 6) k0[i] = p[i][2] * w0, k1[i] = p[i][2] * w10 + p[i][3] * w1;
        EACH(i, 6) x[i] += k0[i] * e0 + k1[i] * e1;
        EACH(i, 6) EACH(j, i + 1) p[j][i] = p[i][j] -= k0[i] * k0[j] + k1[i] * k1[j];
        advance(x, rows, f);
        EACH(i, 6) EACH(j, 6) fp[i][j] = row(f, i, p[j]);
        EACH(i, 6) EACH(j, i + 1) p[i][j] = p[j][i] = row(f, j, fp[i]);
        EACH(i, 6) p[i][i] += PROCESS[i], g0[i] = row(f, i, k0), g1[i] = row(f, i, k1);

        EACH(fault, 4) {
            d[fault][newest] = c[fault][newest] = 0;
            EACH(i, 6) effect[fault][i][newest] = 0;
        }
        onset[newest] = k;
        newest = newest + 1 == LANES ? 0 : newest + 1;

        int64_t best = 0;
        const double oldest = k - WINDOW + 1;
        for (int j = 0; j < LANES; j++) {
            double largest = 0;
            EACH(fault, 4) {
                double v[6];
                EACH(i, 6) v[i] = effect[fault][i][j];
                const double y0 = fault == 2 ? v[2] + 1 : v[2], y1 = fault == 3 ? v[3] + 1 : v[3];
                const double s0 = w0 * y0, s1 = w10 * y0 + w1 * y1;
                EACH(i, 6) {
                    double next = row(f, i, v) - g0[i] * s0 - g1[i] * s1;
                    if (fault < 2 && i < 4) next += B[fault] * f[i][4 + fault];
                    effect[fault][i][j] = next;
                }
                const double score = d[fault][j] = d[fault][j] + s0 * e0 + s1 * e1;
                const double energy = c[fault][j] = c[fault][j] + s0 * s0 + s1 * s1;
                const double statistic = score * score / (energy + 1e-300);
                largest = statistic > largest ? statistic : largest;
            }
            int64_t bits;
            largest = onset[j] >= oldest ? largest : 0;
            memcpy(&bits, &largest, sizeof bits);
            best = bits > best ? bits : best;
        }
        memcpy(&statistics[k], &best, sizeof best);
    }
}
