// Scores single models where the search on the tree cannot: on a tree that is too large to search, with numbers
// past the range of doubles, or on a decision diagram.
#pragma once

#include "goal.hpp"
#include "query.hpp"

class Evaluator {
  public:
    const Tree* tree = nullptr;  // what it uses; until it has one of these two, offers are ignored
    const Diagram* diagram = nullptr;
    bool possible = false;  // whether some model so far gave the evidence a chance

    Evaluator(const Query& query, Goal& goal) : query_(query), goal_(goal) {}

    bool able() const { return tree || diagram; }

    // Offers the model to the goal, and then the best that so many sweeps of coordinate ascent reach from it.
    void offer(Choice choice, int sweeps, Clock& clock);

  private:
    const Query& query_;
    Goal& goal_;
    bool wide_ = false;

    template <class Real, class Work>
    double offer_totals(const Choice& choice, Work work);

    template <class Real>
    void ascend(Choice& choice, int sweeps, Clock& clock);
};
