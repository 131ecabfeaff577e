// How Python calls in. No call keeps anything outside the objects that it is handed.
#pragma once

#include <cfenv>

#include "packed.hpp"

#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

// credalnet/native/calls.py has the same structures.
struct Limit {
    double seconds;
    const volatile int* stop;
};

struct Variables {
    int count;
    const double* const* packed;
    const int* observed;

    Network read() const { return {count, packed, observed}; }
};

// Turns exceptions into a status. If `strict`, a number that left the range of doubles voids the result.
template <class Work>
int guarded(Clock& clock, const Limit* limit, bool strict, Work work) {
    std::fenv_t before;
    std::feholdexcept(&before);
    clock.set(limit->seconds, limit->stop);
    Status status = DONE;
    try {
        work();
    } catch (const Failure& failure) {
        status = failure.status;
    } catch (const std::bad_alloc&) {
        status = NO_MEMORY;
    }
    if (strict && std::fetestexcept(FE_OVERFLOW | FE_UNDERFLOW)) status = OUT_OF_RANGE;
    std::fesetenv(&before);
    return status;
}
