/* The dynamic examples as plain loops: xoshiro256++ (Blackman and Vigna 2021) and a ziggurat of 256 layers. */
#include <math.h>
#include <stdint.h>

#define TAIL 3.6541528853610088
#define AREA 4.92867323399e-3

static uint64_t state[4];
static double edge[257], height[257];

static inline uint64_t rotated(uint64_t x, int k) { return x << k | x >> (64 - k); }

static inline uint64_t bits(void) {
    uint64_t result = rotated(state[0] + state[3], 23) + state[0], shifted = state[1] << 17;
    state[2] ^= state[0], state[3] ^= state[1], state[1] ^= state[2], state[0] ^= state[3];
    state[2] ^= shifted, state[3] = rotated(state[3], 45);
    return result;
}

static inline double uniform(void) { return ((bits() >> 11) + 0.5) * 0x1p-53; }

static inline double normal(void) {
    for (;;) {
        uint64_t word = bits();
        int layer = word & 255;
        double x = ((int64_t)word >> 11) * 0x1p-52 * edge[layer];
        if (fabs(x) < edge[layer + 1]) return x;
        if (layer == 0) {
            double beyond;
            do beyond = -log(uniform()) / TAIL; while (-2 * log(uniform()) < beyond * beyond);
            return copysign(TAIL + beyond, x);
        }
        if (height[layer] + uniform() * (height[layer + 1] - height[layer]) < exp(-x * x / 2)) return x;
    }
}

static void start(long seed) {
    for (int k = 0; k < 4; k++) state[k] = (seed * 4 + k + 1) * 0x9E3779B97F4A7C15u;
    for (int k = 0; k < 20; k++) bits();
    edge[1] = TAIL, height[1] = exp(-TAIL * TAIL / 2), edge[0] = AREA / height[1];
    for (int k = 2; k < 256; k++) height[k] = height[k - 1] + AREA / edge[k - 1], edge[k] = sqrt(-2 * log(height[k]));
    edge[256] = 0, height[256] = 1;
}

static inline void rk4(void (*slope)(const double *, double, double *), int n, double *y, double w, double h) {
    double k1[24], k2[24], k3[24], k4[24], stage[24];
    slope(y, w, k1);
    for (int i = 0; i < n; i++) stage[i] = y[i] + h / 2 * k1[i];
    slope(stage, w, k2);
    for (int i = 0; i < n; i++) stage[i] = y[i] + h / 2 * k2[i];
    slope(stage, w, k3);
    for (int i = 0; i < n; i++) stage[i] = y[i] + h * k3[i];
    slope(stage, w, k4);
    for (int i = 0; i < n; i++) y[i] += h / 6 * (k1[i] + 2 * (k2[i] + k3[i]) + k4[i]);
}

static inline void oscillator(const double *y, double w, double *out) {
    out[0] = y[1];
    out[1] = w - 0.63 * y[1] - y[0] * (5 + 5e4 * y[0] * y[0]);
}

double duffing(long paths, long seed) {
    long failures = 0;
    start(seed);
    for (long path = 0; path < paths; path++) {
        double y[2] = {0}, peak = 0;
        for (int step = 0; step < 1500; step++) {
            rk4(oscillator, 2, y, sqrt(0.017 / 0.01) * normal(), 0.01);
            peak = fabs(y[0]) > peak ? fabs(y[0]) : peak;
        }
        failures += peak >= 0.05;
    }
    return (double)failures / paths;
}

static inline void building(const double *y, double w, double *out) {
    static const double k[10] = {4000, 4000, 4000, 3600, 3600, 3600, 3200, 3200, 3200, 3200};
    double filtered = 225 * y[0] + 24 * y[1], above = 0;
    out[0] = y[1], out[1] = w - filtered, out[2] = y[3], out[3] = filtered - 0.09 * y[2] - 0.597 * y[3];
#pragma GCC unroll 10
    for (int i = 9; i >= 0; i--) {
        double drift = y[4 + i] - (i ? y[3 + i] : 0), rate = y[14 + i] - (i ? y[13 + i] : 0);
        double force = drift * (k[i] + 250 * k[i] * drift * drift) + 0.08 * sqrt(k[i]) * rate;
        out[4 + i] = y[14 + i], out[14 + i] = out[3] + above - force, above = force;
    }
}

double ten_storey(long paths, long seed) {
    static double strength[4000];
    long failures = 0;
    start(seed);
    for (int step = 0; step < 4000; step++) {
        double t = (step + 0.5) * 0.005;
        strength[step] = sqrt(0.08 * fmin(fmin(t / 2, 1), exp(-0.1 * (t - 10))) / 0.005);
    }
    for (long path = 0; path < paths; path++) {
        double y[24] = {0}, peak = 0;
        for (int step = 0; step < 4000; step++) {
            rk4(building, 24, y, strength[step] * normal(), 0.005);
            peak = fabs(y[13] - y[12]) > peak ? fabs(y[13] - y[12]) : peak;
        }
        failures += peak >= 0.01;
    }
    return (double)failures / paths;
}
