// The tables and the trees that all questions about the same targets and evidence share.
#pragma once

#include <mutex>

#include "diagram.hpp"
#include "model.hpp"

class Query {
  public:
    // Cells of all up messages. A search for both ends keeps 20 numbers for each, and a precise pass two.
    static constexpr double MOST_SEARCHED = 2e7, MOST_PRECISE = 2e8, MOST_WORK = 1e10;

    Tables tables;
    Scope targets;
    std::unique_ptr<Tree> tree;  // the cheapest one, or none if that is too large
    double cells = 0;            // of that tree, if it was too large; infinite if it was not even finished
    bool searchable = false;     // whether the tree leaves room for a search

    Query(const Network& network, const Scope& targets, bool cancel, bool search, Clock& clock)
        : tables(network, targets, cancel, clock), targets(targets) {
        for (const Table& table : tables.tables) {
            scopes_.push_back(table.scope);
            heads_.push_back(table.variable >= 0 && network.observed[table.variable] < 0 ? table.variable : -1);
        }
        scopes_.push_back(targets), heads_.push_back(-1);
        search &= !tables.rows.empty();
        Plan plan = Elimination(scopes_, heads_, tables.sizes, clock).best(false, search ? 50 : 3, MOST_WORK);
        cells = plan.work < INF ? plan.kept : INF, searchable = cells <= MOST_SEARCHED;
        if (cells <= MOST_PRECISE) tree = std::make_unique<Tree>(tables, targets, std::move(plan), clock);
    }

    // The two ends share the attempts at a diagram, and then both use it.
    std::atomic<int> diagram_attempts = 0;
    std::atomic<bool> has_diagram = false;

    const Diagram* diagram(std::unique_ptr<Diagram> found = nullptr) {
        std::lock_guard<std::mutex> lock(mutex_);
        if (!diagram_ && found) diagram_ = std::move(found), has_diagram = true;
        return diagram_.get();
    }

    // A tree that sums out each variable with its own table, children first. It is often far larger, but its ranges
    // are narrower. Null if it does not fit.
    const Tree* ordered_tree(Clock& clock) {
        std::lock_guard<std::mutex> lock(mutex_);
        if (!ordered_tried_) {
            Clock own = clock;  // whichever end comes first must not be charged for it
            Plan plan = Elimination(scopes_, heads_, tables.sizes, own).best(true, 200, 10 * MOST_SEARCHED);
            if (plan.work < INF && plan.kept + double(tree->cells) <= MOST_SEARCHED)
                ordered_ = std::make_unique<Tree>(tables, targets, std::move(plan), own);
            ordered_tried_ = true;
        }
        return ordered_.get();
    }

  private:
    vector<Scope> scopes_;
    vector<int> heads_;
    std::mutex mutex_;
    std::unique_ptr<Tree> ordered_;
    std::unique_ptr<Diagram> diagram_;
    bool ordered_tried_ = false;
};
