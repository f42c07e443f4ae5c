// The link and the ranging of the paper's waveform, as an expert would write them in C with FFTW, on one core.
//
//     peer ber|range SECONDS        prints the frames a second, and the error rate or the RMSE, as JSON
//
// bench/against_c.py builds and runs it. It does somewhat less than csc-im: its sizes are fixed, it draws indices and
// not bits, its generator is cheaper and is not keyed by frame, and all of it is in single precision.

#include <complex.h>
#include <fftw3.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define ALIGNED __attribute__((aligned(64)))

enum {
    SHIFTS = 1448,     // M, which is 8 · 181
    LOWEST = -723,     // Entry j of a row is subcarrier LOWEST + j.
    DEVIATION = 1300,  // D
    SEPARATION = 362,  // S
    RUN = 64,          // Loops of this length vectorise well.
    WIDTH = 23 * RUN,  // A row has M entries and some padding.
    GRID = 4096,       // The delay scan has so many points in a symbol, and searches a quarter of them.
    PRIME = 181,
    CYCLE = PRIME - 1,
};
static const double TAU = 2 * M_PI, DURATION = 2048 / 10.56e9, CARRIER = 64.8e9, LIGHT = 299792458;

typedef float complex Number;
typedef struct {
    float re[WIDTH], im[WIDTH];
} ALIGNED Row;
typedef struct {
    int index[2], sign[2];
} Word;

static inline Number get(const Row *row, int j) { return CMPLXF(row->re[j], row->im[j]); }
static inline void set(Row *row, int j, Number z) { row->re[j] = crealf(z), row->im[j] = cimagf(z); }

// It is two cosines, since GCC vectorises cosf but not sincosf.
static inline Number phasor(float angle) { return CMPLXF(cosf(angle), cosf(angle - (float)M_PI_2)); }

static Row chirp, paths[3], noise, tones;  // Each path includes the chirp.
static Number input[GRID] ALIGNED, middle[GRID] ALIGNED, output[GRID] ALIGNED, rader_kernel[CYCLE];
static int input_entry[SHIFTS], output_place[SHIFTS];
static fftwf_plan forward_plan, zero_plan, backward_plan, scan_plan;
static uint32_t generators[4][RUN] ALIGNED;

// The next word of one of 64 generators xoshiro128++ (Blackman and Vigna, 2021).
static inline uint32_t random_word(int lane) {
    uint32_t a = generators[0][lane], b = generators[1][lane], d = generators[3][lane];
    uint32_t sum = a + d, c = generators[2][lane] ^ a;
    d ^= b;
    generators[0][lane] = a ^ d;
    generators[1][lane] = b ^ c;
    generators[2][lane] = c ^ (b << 9);
    generators[3][lane] = (d << 11) | (d >> 21);
    return ((sum << 7) | (sum >> 25)) + a;
}

// Box and Muller's method, in three short loops, since each call into the vector library spills every register.
static void draw_noise(float variance) {
    for (int start = 0; start < WIDTH; start += RUN)
        for (int lane = 0; lane < RUN; lane++) {
            noise.re[start + lane] = ((int)(random_word(lane) >> 1) + 0.5f) * 0x1p-31f;
            noise.im[start + lane] = (int)random_word(lane) * (float)(M_PI / 0x1p31);
        }
    for (int j = 0; j < WIDTH; j++) noise.re[j] = sqrtf(variance * fabsf(logf(noise.re[j])));
    for (int j = 0; j < WIDTH; j++) set(&noise, j, noise.re[j] * phasor(noise.im[j]));
}

// Set a row to gain · exp(j2πk · turns), or add that to it. Three small tables give the steps of 1, 16 and 64.
static inline void ramp(Row *row, double turns, Number gain, int adds) {
    enum { BY_16 = 16, BY_64 = 24, TABLES = 48 };
    static Row fine;
    float angles[RUN] ALIGNED, re[RUN] ALIGNED, im[RUN] ALIGNED;
    for (int i = 0; i < RUN; i++) {
        double whole = turns * (i < BY_16 ? i : i < BY_64 ? 16 * (i - BY_16) : LOWEST + RUN * (i - BY_64));
        angles[i] = TAU * (whole - rint(whole));
    }
    for (int i = 0; i < TABLES; i++) {
        Number z = phasor(angles[i]);
        re[i] = crealf(z), im[i] = cimagf(z);
    }
    for (int part = 0; part < 4; part++)
        for (int i = 0; i < 16; i++)
            set(&fine, 16 * part + i, gain * CMPLXF(re[BY_16 + part], im[BY_16 + part]) * CMPLXF(re[i], im[i]));
    for (int run = 0; run < WIDTH / RUN; run++)
        for (int i = 0; i < RUN; i++) {
            Number z = CMPLXF(re[BY_64 + run], im[BY_64 + run]) * get(&fine, i);
            set(row, RUN * run + i, adds ? z + get(row, RUN * run + i) : z);
        }
}

// Draw a word, and leave its subcarriers, without the chirp, in `tones`.
static Word send(void) {
    Word word;
    word.index[0] = random_word(0) % SHIFTS;
    word.index[1] = (word.index[0] + SEPARATION + random_word(1) % (SHIFTS - 2 * SEPARATION + 1)) % SHIFTS;
    for (int l = 0; l < 2; l++) word.sign[l] = random_word(2) >> 31 ? 1 : -1;
    ramp(&tones, -(double)word.index[0] / SHIFTS, word.sign[0] * M_SQRT1_2, 0);
    ramp(&tones, -(double)word.index[1] / SHIFTS, word.sign[1] * M_SQRT1_2, 1);
    return word;
}

// The place of the largest magnitude. Each number carries its place in its lowest 11 bits, so one pass suffices.
static int strongest(const float *values, int count) {
    int best = 0;
    for (int j = 0; j < count; j++) {
        int bits;
        memcpy(&bits, values + j, sizeof bits);
        bits = (bits & 0x7ffff800) | j;
        best = bits > best ? bits : best;
    }
    return best & 0x7ff;
}

// Send a word through the paper's fading at an Eb/N0 of 4 dB, and through the matched filter.
static Word send_faded(Row *matched) {
    const float variance = pow(10, -0.4) / 21, total = 1.11f, unit = sqrtf(1 / variance / total);
    Word word = send();
    draw_noise(variance);  // The noise in the padding serves as the fades.
    Number first = sqrtf(10 / 11.f / total) + unit * sqrtf(1 / 11.f) * get(&noise, SHIFTS);
    Number second = unit * sqrtf(0.1f) * get(&noise, SHIFTS + 1), third = unit * 0.1f * get(&noise, SHIFTS + 2);
    for (int j = 0; j < WIDTH; j++) {
        Number gain = first * get(&paths[0], j) + second * get(&paths[1], j) + third * get(&paths[2], j);
        set(matched, j, (gain * get(&tones, j) + get(&noise, j)) * conjf(gain));
    }
    return word;
}

// The inverse DFT of M points. FFTW is slow on this length, so Good's and Rader's methods reduce it to 8 and 180.
static void despread(const Number *spectrum, Row *outputs) {
    enum { ZEROS = 8 * CYCLE };  // Here begin the eight entries whose residue is zero.
    for (int j = 0; j < SHIFTS; j++) input[j] = spectrum[input_entry[j]];
    fftwf_execute(forward_plan);
    fftwf_execute(zero_plan);
    for (int row = 0; row < 8; row++) {
        Number *bins = middle + CYCLE * row;
        output[ZEROS + row] = middle[ZEROS + row] + bins[0];
        for (int q = 0; q < CYCLE; q++) bins[q] *= rader_kernel[q];
        bins[0] += middle[ZEROS + row];
    }
    fftwf_execute(backward_plan);
    for (int m = 0; m < SHIFTS; m++) set(outputs, m, output[output_place[m]]);
}

// Whether the paper's low-complexity detector errs. It overwrites the scores.
static int is_wrong(float *scores, Word sent) {
    int first = strongest(scores, SHIFTS), is_positive = scores[first] > 0, l = first != sent.index[0];
    int start = (first + SHIFTS - SEPARATION + 1) % SHIFTS, near = 2 * SEPARATION - 1;
    int before_end = near < SHIFTS - start ? near : SHIFTS - start;
    memset(scores + start, 0, before_end * sizeof *scores);
    memset(scores, 0, (near - before_end) * sizeof *scores);
    int second = strongest(scores, SHIFTS);
    return first != sent.index[l] || second != sent.index[!l] || is_positive != (sent.sign[l] > 0) ||
           scores[second] * sent.sign[!l] < 0;
}

// The block errors of two frames. Only real outputs matter, so the two share one inverse DFT as its two parts.
static double link_errors(void) {
    static Row a, b, outputs;
    static Number both[SHIFTS];
    Word first = send_faded(&a), second = send_faded(&b);
    for (int j = 0, mirror = SHIFTS - 2; mirror >= 0; j++, mirror--)
        both[j] = get(&a, j) + conjf(get(&a, mirror)) + CMPLXF(b.im[mirror] - b.im[j], b.re[j] + b.re[mirror]);
    both[SHIFTS - 1] = 2 * CMPLXF(a.re[SHIFTS - 1], b.re[SHIFTS - 1]);
    despread(both, &outputs);
    return is_wrong(outputs.re, first) + is_wrong(outputs.im, second);
}

// The envelope's peak in symbols of delay: the top of a parabola through the highest point of the scan.
static double scan(const Row *matched) {
    float powers[GRID / 4 + 16] ALIGNED;
    for (int j = 0; j < WIDTH; j++) input[j] = get(matched, j);
    fftwf_execute(scan_plan);
    for (int n = 0; n < GRID / 4 + 16; n++) powers[n] = crealf(output[n] * conjf(output[n]));
    int top = strongest(powers, GRID / 4 + 1);
    float left = sqrtf(powers[top ? top - 1 : 1]), right = sqrtf(powers[top + 1]);
    return (top + 0.5 * (right - left) / (2 * sqrtf(powers[top]) - left - right)) / GRID;
}

// The squared range error of one trial of the paper's first scenario, at an SNR of 10 dB.
static double range_error(void) {
    static Row turns, matched;
    double truth = 2 * (0.5 + 6 * 0x1p-32 * random_word(3)) / LIGHT;
    send();
    draw_noise(0.1 / SHIFTS);
    ramp(&turns, -truth / DURATION, -cexp(-I * TAU * fmod(CARRIER * truth, 1)), 0);
    for (int j = 0; j < WIDTH; j++) {
        Number sent = get(&tones, j) * get(&chirp, j);
        set(&matched, j, conjf(sent) * (sent * get(&turns, j) + get(&noise, j)));
    }
    double delay = scan(&matched);
    double complex z;
    for (int pass = 0; pass < 2; pass++) {  // These are Newton's steps on the envelope.
        float re0 = 0, im0 = 0, re1 = 0, im1 = 0, re2 = 0, im2 = 0;
        ramp(&turns, delay, 1, 0);
        for (int j = 0; j < WIDTH; j++) {
            Number term = get(&matched, j) * get(&turns, j);
            float k = LOWEST + j, re = crealf(term), im = cimagf(term);
            re0 += re, im0 += im, re1 += k * re, im1 += k * im, re2 += k * k * re, im2 += k * k * im;
        }
        double complex slope = I * TAU * CMPLX(re1, im1), curve = -TAU * TAU * CMPLX(re2, im2);
        z = CMPLX(re0, im0);
        double step = -creal(conj(z) * slope) / creal(conj(slope) * slope + conj(z) * curve);
        delay += step, z += slope * step;
    }
    z *= cexp(I * TAU * fmod(CARRIER * DURATION * delay, 1));
    double on_lobe = delay * DURATION - carg(z * z) / (2 * TAU * CARRIER);
    return pow((on_lobe - truth) * LIGHT / 2, 2);
}

static void make_chirp(void) {
    enum { POINTS = 1 << 18 };
    static Number samples[POINTS];
    for (int n = 0; n < POINTS; n++) {
        double time = (double)n / POINTS;
        samples[n] = cexp(I * M_PI * DEVIATION * (time * time - time));
    }
    fftwf_execute(fftwf_plan_dft_1d(POINTS, samples, samples, FFTW_FORWARD, FFTW_ESTIMATE));
    double energy = 0;
    for (int j = 0; j < SHIFTS; j++) energy += pow(cabsf(samples[(LOWEST + j + POINTS) % POINTS]), 2);
    for (int j = 0; j < SHIFTS; j++) {
        set(&chirp, j, samples[(LOWEST + j + POINTS) % POINTS] / sqrt(energy));
        for (int path = 0; path < 3; path++)
            set(&paths[path], j, get(&chirp, j) * cexp(-I * TAU * path * 10e-9 * (LOWEST + j) / DURATION));
    }
}

static void make_plans(void) {
    enum { ONE_OF_8 = 905, ONE_OF_181 = 544 };  // Each is 1 modulo its own factor of M, and 0 modulo the other.
    int powers[CYCLE], length = CYCLE;          // The powers of 2 run through all residues but zero.
    for (int q = 0; q < CYCLE; q++) powers[q] = q ? 2 * powers[q - 1] % PRIME : 1;
    for (int bin = 0; bin < CYCLE; bin++)
        for (int q = 0; q < CYCLE; q++)
            rader_kernel[bin] += cexp(I * TAU * ((double)powers[q] / PRIME - (double)q * bin / CYCLE)) / CYCLE;
    for (int row = 0; row < 8; row++)
        for (int q = 0; q < PRIME; q++) {
            int at = q < CYCLE ? CYCLE * row + q : 8 * CYCLE + row, residue = q < CYCLE ? powers[q] : 0;
            input_entry[at] = (ONE_OF_8 * row + ONE_OF_181 * residue - LOWEST) % SHIFTS;
            output_place[(PRIME * row + 8 * residue) % SHIFTS] = at;
        }
    forward_plan = fftwf_plan_dft_2d(8, CYCLE, input, middle, FFTW_BACKWARD, FFTW_PATIENT);
    zero_plan = fftwf_plan_dft_1d(8, input + 8 * CYCLE, middle + 8 * CYCLE, FFTW_BACKWARD, FFTW_MEASURE);
    backward_plan = fftwf_plan_many_dft(
        1, &length, 8, middle, NULL, 1, CYCLE, output, NULL, 1, CYCLE, FFTW_BACKWARD, FFTW_PATIENT);
    scan_plan = fftwf_plan_dft_1d(GRID, input, output, FFTW_BACKWARD, FFTW_MEASURE);
    memset(input, 0, sizeof input);
}

int main(int count, char **arguments) {
    if (count != 3) return fputs("usage: peer ber|range SECONDS\n", stderr), 2;
    int is_link = !strcmp(arguments[1], "ber");
    make_chirp();
    make_plans();
    for (int word = 0; word < 4; word++)
        for (int lane = 0; lane < RUN; lane++) generators[word][lane] = mrand48();
    double sum = 0, frames = 0, seconds = 0;
    for (clock_t start = clock(); seconds < atof(arguments[2]); seconds = (double)(clock() - start) / CLOCKS_PER_SEC)
        for (int round = 0; round < 512; round++) {
            sum += is_link ? link_errors() : range_error();
            frames += is_link ? 2 : 1;
        }
    printf("{\"per_second\": %.0f, \"%s\": %.6g}\n", frames / seconds, is_link ? "bler" : "rmse_m",
           is_link ? sum / frames : sqrt(sum / frames));
}
