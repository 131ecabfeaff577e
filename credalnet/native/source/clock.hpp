// What ends a computation early: the time limit, Ctrl-C, or a size past its limit.
#pragma once

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <limits>
#include <utility>
#include <vector>

using std::vector;

constexpr double INF = std::numeric_limits<double>::infinity();

// credalnet/native/calls.py has the same list.
enum Status { DONE, STOPPED, TOO_WIDE, IMPOSSIBLE, OUT_OF_RANGE, UNFIT, NO_MEMORY };

struct Failure {
    Status status;
};

// Work is counted in table cells. Every decision rests on it, so a run that finishes can be repeated.
class Clock {
  public:
    double work = 0;

    void set(double seconds, const volatile int* stop) {
        end_ = now() + seconds;
        stop_ = stop;
        next_look_ = work;
    }

    // Takes over the limits of another.
    void follow(const Clock& other) { end_ = other.end_, stop_ = other.stop_, next_look_ = work; }

    void spend(double cells) {
        work += cells;
        if (work < next_look_) return;
        next_look_ = work + 5e4;
        if (*stop_ || now() >= end_) throw Failure{STOPPED};
    }

  private:
    double end_ = INF, next_look_ = INF;
    const volatile int* stop_ = nullptr;

    static double now() {
        return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
    }
};

// SplitMix64, which gives the same numbers with every compiler.
class Random {
  public:
    explicit Random(uint64_t seed) : state_(seed) {}

    double uniform() {
        uint64_t bits = state_ += 0x9e3779b97f4a7c15;
        bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
        bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
        return double((bits ^ bits >> 31) >> 11) * 0x1p-53;
    }

    int below(int count) { return int(uniform() * count); }

  private:
    uint64_t state_;
};

template <class Item>
int length(const vector<Item>& items) {
    return int(items.size());
}
