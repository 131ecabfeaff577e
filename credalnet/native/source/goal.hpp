// One end of an interval, turned into a maximum, as all the methods that work on it share it.
#pragma once

#include <optional>

#include "tables.hpp"
#include "weight.hpp"

enum Kind {
    POSTERIOR,  // the mean of the values given the evidence
    PRIOR,      // the same without evidence, so the totals of every model sum to one
    EVIDENCE,   // the one value times the probability of the evidence
};

// What is maximised. A model's totals are the joint probabilities of the evidence and each cell of the targets.
// Its score is above a level exactly when its weighted totals are above a threshold.
struct Objective {
    vector<double> values;  // by cell of the targets; all have the same sign
    Kind kind;

    template <class Real>
    double score(const Real* totals) const {
        Real sum = 0, mass = 0;
        for (int at = 0; at < length(values); at++) sum += values[at] * totals[at], mass += totals[at];
        return kind == EVIDENCE ? ratio(sum, Real(1)) : zero(mass) ? -INF : ratio(sum, mass);
    }

    vector<double> weights(double level) const {
        vector<double> shifted = values;
        if (kind != EVIDENCE)
            for (double& weight : shifted) weight -= level;
        return shifted;
    }

    double least() const { return std::min(0.0, *std::min_element(values.begin(), values.end())); }
};

// Scores that differ by less than this count as the same.
struct Resolution {
    double relative, absolute;

    // A search stops short of it, and of half of the last printed digit, so that rounding is safe.
    double at(double score) const {
        double size = score > -INF ? std::abs(score) : 0;
        double digit = size > 0 ? std::pow(10, std::ceil(std::log10(size))) : 0;  // over `relative`
        return std::max(0.45 * absolute, relative * std::min(0.98 * size, 0.45 * digit));
    }
};

// Python owns this, and watches it during a search. credalnet/native/calls.py has the same structure.
struct Progress {
    double best, bound, nodes, probes, work;
    int finished, provers;
};

// The best model so far, and a score that no model exceeds.
struct Goal {
    Objective objective;
    Resolution resolution;
    double &best, &bound;
    Choice choice;
    vector<int> settled;             // by row: a vertex that some best model takes, or -1; empty for none
    std::optional<double> aim = {};  // if it is only asked whether some model scores above this level
    bool climbed = false;            // a first ascent is made in any case

    double tolerance() const { return std::max(resolution.at(best), aim && best > -INF ? 0.999 * (*aim - best) : 0); }
    bool passed() const { return aim && best > *aim; }
    double gap() const { return bound - best; }
    bool closed() const {
        return (climbed && passed()) || bound <= std::max(best + 1.001 * tolerance(), aim.value_or(-INF));
    }

    void offer(double score, const Choice& model) {
        if (score > best) choice = model, best = score;
    }

    void prove(double score) { bound = std::min(bound, score); }
};

// A way to find models and prove bounds. It keeps its own count of work.
class Method {
  public:
    Clock clock;

    virtual ~Method() = default;

    // Goes on until it has done about so much work in all. After any stop it can be called again.
    virtual void advance(double work) = 0;

    // Whether more work would be of no use.
    virtual bool exhausted() const = 0;

    // How many times the goal's gap its own is, if it knows.
    virtual double lag() const { return 1; }

    // For tests: whether its bounds alone prove a level, set up at random and with no good model to start from.
    virtual bool audit(double /* level */, uint64_t /* seed */) { return false; }
};
