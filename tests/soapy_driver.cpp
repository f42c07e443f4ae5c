// A SoapySDR driver for tests: a radio that hears its own transmitter, through leakage, a wall and a moving echo.
//
// It is paced by the clock, has finite buffers, rounds its rate, and gives 16-bit samples in short reads, with a
// timeout now and then. It opens no socket. The device arguments below choose its scene, its habits and its faults.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <ctime>
#include <deque>
#include <fstream>
#include <mutex>
#include <random>
#include <thread>

namespace {
using Sample = std::complex<float>;
using Ticks = long long;  // Times are counted in samples.
using Args = SoapySDR::Kwargs;
using Clock = std::chrono::steady_clock;
constexpr int TX = SOAPY_SDR_TX, RX = SOAPY_SDR_RX, TAPS = 16, CHUNK = 1024;
constexpr Ticks NEVER = 1LL << 60, EPOCH_NS = 7000000000LL;
constexpr double LIGHT = 299792458.0;

double threadSeconds() {
    timespec time;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

class TestRadio : public SoapySDR::Device {
    const Args args;
    double number(const char *key, double usual) const { return args.count(key) ? std::stod(args.at(key)) : usual; }
    std::string text(const char *key) const { return args.count(key) ? args.at(key) : ""; }

    // The scene. Gains are amplitudes at the lowest transmit gain, and ranges are metres beyond the leakage.
    const double delay = number("delay", 165.3), leakage = number("leakage", 0.2), noise = number("noise", 1e-3);
    const double range = number("range", 0), velocity = number("velocity", 0), echo = number("echo", 0);
    const double wall = number("wall", 0), image = number("image", 0);  // The image is that of IQ imbalance.
    // The habits. A Pluto has no timestamps and reports no fault, a HackRF is half duplex, an RTL-SDR cannot send.
    const bool timestamps = number("timestamps", 1), reports = number("reports", 1);
    const bool duplex = number("duplex", 1), sends = number("sends", 1);
    const double fastest = number("fastest", 30e6), master = number("master", 0);  // The rate divides this clock.
    const Ticks mtu = number("mtu", 16320);
    const double buffer = number("buffer", 0.1);  // Each direction holds so many seconds.
    // A patient radio stops its clock for a busy host, so that it has only the faults that a test asks for.
    const bool patient = number("patient", 0);
    const double pace = number("pace", 1);  // Its clock runs at this share of real time.
    // The faults, by their times in seconds. Each overflow and underflow lasts `gap` samples.
    double overflowAt = number("overflow", 1e9), underflowAt = number("underflow", 1e9);
    const double unplugAt = number("unplug", 1e9), every = number("every", 1e9);
    const Ticks gap = number("gap", 12345);
    int lateBursts = number("late", 0);
    // The files: a log of what was done to the radio, the cf32 samples that it sent, and those that it is to hear.
    mutable std::ofstream log{text("log"), std::ios::app};
    std::ofstream record{text("record"), std::ios::binary};
    std::vector<Sample> played;

    double rate = 1e6, carrier[2] = {1e9, 1e9}, gain[2] = {30, 0};
    std::string antenna[2] = {"TX/RX", "RX2"};
    mutable std::mutex mutex;
    mutable Clock::time_point began = Clock::now();
    mutable Ticks heldAt = NEVER;  // A patient clock waits here for a burst to begin.
    bool active[2] = {false, false}, inBurst = false, dropping = false;
    Ticks readAt = 0, sentUntil = 0, reads = 0;
    double spent = 0;  // So many CPU seconds have gone on simulating the air.
    std::deque<int> statuses;
    std::vector<Sample> air, hiss;  // The first is a ring of what was sent, by its time.
    std::mt19937 random{1};

    void note(const std::string &name, double value) const { log << name << ' ' << std::fixed << value << std::endl; }
    static std::string side(int direction) { return direction == TX ? "tx_" : "rx_"; }
    Ticks depth() const { return buffer * rate; }
    Sample &onAir(Ticks time) { return air[time % air.size()]; }

    Ticks now() const {
        const Ticks time = std::chrono::duration<double>(Clock::now() - began).count() * rate * pace;
        const Ticks limit = std::min({heldAt, active[RX] ? readAt + depth() : NEVER, inBurst ? sentUntil : NEVER});
        if (!patient || time <= limit) return time;
        began += std::chrono::nanoseconds(Ticks((time - limit) / rate / pace * 1e9));
        return limit;
    }

    bool waitFor(Ticks time, long timeoutUs, std::unique_lock<std::mutex> &lock) {
        const auto end = Clock::now() + std::chrono::microseconds(timeoutUs);
        while (now() < time || now() > unplugAt * rate) {
            if (Clock::now() > end) return false;
            const double seconds = std::clamp((time - now()) / rate / pace, 5e-4, 1e-2);
            lock.unlock();
            std::this_thread::sleep_for(std::chrono::duration<double>(seconds));
            lock.lock();
        }
        return true;
    }

    void silenceUntil(Ticks time) {
        for (sentUntil = std::max(sentUntil, time - Ticks(air.size())); sentUntil < time;) onAir(sentUntil++) = 0;
    }

    // Add one path to a chunk, through a windowed sinc for its fractional delay, with its Doppler shift.
    void addPath(Sample *out, int count, Ticks first, Ticks until, double amplitude, double metres, double speed) {
        if (!amplitude) return;
        const double seconds = 2 * (metres + speed * first / rate) / LIGHT, late = delay + seconds * rate;
        Sample in[CHUNK + TAPS] = {}, sum[CHUNK];
        const Ticks from = first - Ticks(late) - TAPS / 2, size = air.size();
        for (Ticks n = std::max(-from, 0LL), end = std::min<Ticks>(count + TAPS, until - from), some; n < end; n += some) {
            some = std::min(end - n, size - (from + n) % size);
            std::copy_n(&onAir(from + n), some, in + n);
        }
        float weights[TAPS];
        for (int tap = 0; tap < TAPS; tap++) {
            const double x = M_PI * (TAPS / 2 - tap - std::fmod(late, 1));
            weights[tap] = (x ? std::sin(x) / x : 1) * std::pow(std::cos(x / TAPS), 2);
        }
        const float *inputs = reinterpret_cast<float *>(in);
        for (int n = 0; n < 2 * count; n++) {
            float value = 0;
            for (int tap = 0; tap < TAPS; tap++) value += weights[tap] * inputs[n + 2 * tap];
            reinterpret_cast<float *>(sum)[n] = value;
        }
        // The carrier's phase is held for 16 samples, in which a car turns it by about a hundredth of a radian.
        Sample turn(std::polar(amplitude, 1 - 2 * M_PI * std::fmod(carrier[TX] * seconds, 1)));
        const Sample step(std::polar(1.0, -16 * 4 * M_PI * carrier[TX] * speed / LIGHT / rate));
        for (int at = 0; at < count; at += 16, turn *= step)
            for (int n = at; n < std::min(at + 16, count); n++) out[n] += turn * sum[n];
    }

    void hear(Sample *out, int count, Ticks first, Ticks until) {
        std::copy_n(&hiss[random() % (hiss.size() - CHUNK)], count, out);
        for (size_t n = 0, at = played.empty() ? 0 : first % played.size(); !played.empty() && n < size_t(count); n++)
            out[n] += played[at], at = at + 1 == played.size() ? 0 : at + 1;
        if (until) {
            const double level = std::pow(10, gain[TX] / 20);
            addPath(out, count, first, until, level * leakage, 0, 0);
            addPath(out, count, first, until, level * echo, range, velocity);
            addPath(out, count, first, until, level * leakage / 4 * (wall > 0), wall, 0);
        }
        for (int n = 0; n < count; n++) out[n] += float(image) * std::conj(out[n]);
        for (float *part = reinterpret_cast<float *>(out), *end = part + 2 * count; part < end; part++)
            *part = int(std::min(std::max(*part * 32768 + 32768.5f, 0.f), 65535.f)) / 32768.f - 1;
    }

public:
    explicit TestRadio(const Args &given) : args(given), hiss(1 << 18) {
        if (number("absent", 0)) throw std::runtime_error("no device is on the bus");
        std::normal_distribution<float> normal(0, noise / std::sqrt(2));
        for (auto &each : hiss) each = {normal(random), normal(random)};
        if (std::ifstream file{text("play"), std::ios::binary | std::ios::ate}) {
            played.resize(file.tellg() / sizeof(Sample));
            file.seekg(0).read(reinterpret_cast<char *>(played.data()), played.size() * sizeof(Sample));
        }
    }
    ~TestRadio() override { note("closed", 1); }

    std::string getHardwareKey() const override { return "Test radio"; }
    size_t getNumChannels(int direction) const override { return direction == RX || sends; }
    bool getFullDuplex(int, size_t) const override { return duplex && sends; }
    bool hasHardwareTime(const std::string &) const override { return timestamps; }
    long long getHardwareTime(const std::string &) const override {
        std::lock_guard<std::mutex> lock(mutex);
        return EPOCH_NS + std::llround((heldAt = now()) / rate * 1e9);
    }

    // Like many real drivers, it takes a rate or a carrier beyond its limits without complaint.
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{225e3, 300e3}, {900e3, fastest}}; }
    void setSampleRate(int, size_t, double asked) override { rate = master ? master / std::round(master / asked) : asked; }
    double getSampleRate(int, size_t) const override { return rate; }
    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{70e6, 6e9}}; }
    void setFrequency(int direction, size_t, double asked, const Args &) override {
        if (direction == TX) heldAt = 0;
        note(side(direction) + "carrier", carrier[direction] = std::round(asked / 100) * 100);
    }
    double getFrequency(int direction, size_t) const override { return carrier[direction]; }
    SoapySDR::Range getGainRange(int direction, size_t) const override { return {0, direction == TX ? 89.0 : 72.0}; }
    void setGain(int direction, size_t, double asked) override {
        note(side(direction) + "gain", gain[direction] = std::floor(asked));
    }
    double getGain(int direction, size_t) const override { return gain[direction]; }
    bool hasGainMode(int direction, size_t) const override { return direction == RX; }
    void setGainMode(int, size_t, bool automatic) override { note("agc", automatic); }
    std::vector<std::string> listAntennas(int direction, size_t) const override {
        return direction == TX ? std::vector<std::string>{"TX/RX"} : std::vector<std::string>{"TX/RX", "RX2"};
    }
    void setAntenna(int direction, size_t, const std::string &name) override { antenna[direction] = name; }
    std::string getAntenna(int direction, size_t) const override { return antenna[direction]; }

    SoapySDR::Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &, const Args &) override {
        if (format != "CF32" || number("busy", -1) == direction) throw std::runtime_error("the stream is in use");
        std::lock_guard<std::mutex> lock(mutex);
        if (direction == TX) air.resize(2 * depth() + delay + (1 << 16));
        note(side(direction) + "open", 1);
        return reinterpret_cast<SoapySDR::Stream *>(&active[direction]);
    }
    int directionOf(SoapySDR::Stream *stream) const { return reinterpret_cast<bool *>(stream) - active; }
    void closeStream(SoapySDR::Stream *stream) override {
        std::lock_guard<std::mutex> lock(mutex);
        note(side(directionOf(stream)) + "open", 0);
    }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return mtu; }
    int activateStream(SoapySDR::Stream *stream, int flags, long long, size_t) override {
        if (flags) return SOAPY_SDR_NOT_SUPPORTED;
        std::lock_guard<std::mutex> lock(mutex);
        if (!active[TX] && !active[RX]) began = Clock::now();
        if (directionOf(stream) == RX) readAt = now();
        note(side(directionOf(stream)) + "active", active[directionOf(stream)] = true);
        return 0;
    }
    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        std::lock_guard<std::mutex> lock(mutex);
        note(side(directionOf(stream)) + "active", active[directionOf(stream)] = false);
        // As on a HackRF, what the transmitter still holds is never sent.
        if (directionOf(stream) == TX) note("tx_unsent", std::max(sentUntil - now(), 0LL));
        else note("rx_seconds", readAt / rate), note("cpu_seconds", spent);
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t most, int &flags, long long &timeNs, long timeoutUs) override {
        std::unique_lock<std::mutex> lock(mutex);
        if (now() > unplugAt * rate && reports) return SOAPY_SDR_STREAM_ERROR;
        if (++reads % 50 == 0) return SOAPY_SDR_TIMEOUT;
        const bool isDue = readAt > overflowAt * rate;
        if (isDue || now() - readAt > depth()) {
            readAt = isDue ? readAt + gap : now();
            overflowAt += isDue * every;
            note("overflow", readAt / rate);
            if (reports) return SOAPY_SDR_OVERFLOW;
        }
        const Ticks count = std::min({Ticks(most), mtu - reads % 3 * (mtu / 7), depth() / 2}), first = readAt;
        if (!waitFor(first + count, timeoutUs, lock)) return SOAPY_SDR_TIMEOUT;
        const Ticks until = sentUntil;
        lock.unlock();
        spent -= threadSeconds();
        for (Ticks at = 0; at < count; at += CHUNK)
            hear(static_cast<Sample *>(buffers[0]) + at, std::min<Ticks>(CHUNK, count - at), first + at, until);
        spent += threadSeconds();
        lock.lock();
        readAt += count;
        if (timestamps) flags = SOAPY_SDR_HAS_TIME, timeNs = EPOCH_NS + std::llround(first / rate * 1e9);
        return count;
    }

    // As on a USRP, a burst whose time has passed is dropped up to its end, and one that runs dry goes on later.
    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t most, int &flags, long long timeNs, long timeoutUs) override {
        std::unique_lock<std::mutex> lock(mutex);
        if (now() > unplugAt * rate && reports) return SOAPY_SDR_STREAM_ERROR;
        if (!inBurst && !dropping) {
            const bool isTimed = timestamps && flags & SOAPY_SDR_HAS_TIME;
            const Ticks present = now(), start = isTimed ? std::llround((timeNs - EPOCH_NS) * rate / 1e9) : present;
            dropping = start < present || (isTimed && lateBursts-- > 0);
            if (dropping) statuses.push_back(SOAPY_SDR_TIME_ERROR), note("late", present / rate);
            else silenceUntil(start);
            note("tx_burst", 1);
            inBurst = !dropping, heldAt = dropping ? present : NEVER;
        } else if (const bool isDue = sentUntil > underflowAt * rate; inBurst && (isDue || sentUntil < now())) {
            silenceUntil(isDue ? sentUntil + gap : now());
            underflowAt += isDue * every;
            statuses.push_back(SOAPY_SDR_UNDERFLOW), note("underflow", sentUntil / rate);
        }
        const Ticks count = std::min({Ticks(most), mtu, depth() / 2});
        if (!dropping) {
            if (!waitFor(sentUntil + count - depth(), timeoutUs, lock)) return SOAPY_SDR_TIMEOUT;
            const Sample *samples = static_cast<const Sample *>(buffers[0]);
            for (Ticks done = 0, some; done < count; done += some, sentUntil += some) {
                some = std::min<Ticks>(count - done, air.size() - sentUntil % air.size());
                std::copy_n(samples + done, some, &onAir(sentUntil));
            }
            if (record.is_open()) record.write(reinterpret_cast<const char *>(samples), count * sizeof(Sample));
        }
        if (flags & SOAPY_SDR_END_BURST && count == Ticks(most)) inBurst = dropping = false, note("tx_burst", 0);
        return count;
    }

    int readStreamStatus(SoapySDR::Stream *, size_t &, int &, long long &, long) override {
        std::lock_guard<std::mutex> lock(mutex);
        if (!reports) return SOAPY_SDR_NOT_SUPPORTED;
        if (statuses.empty()) return SOAPY_SDR_TIMEOUT;
        const int status = statuses.front();
        statuses.pop_front();
        return status;
    }
};

SoapySDR::Registry registry(
    "csctest", [](const Args &args) { return args.count("driver") ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList{}; },
    [](const Args &args) -> SoapySDR::Device * { return new TestRadio(args); }, SOAPY_SDR_ABI_VERSION);
}  // namespace
