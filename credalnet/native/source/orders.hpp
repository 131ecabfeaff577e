// The tuning of backward induction: a random local search over orders of elimination.
#pragma once

#include "ordering.hpp"

class Orders {
  public:
    Orders(const Tables& tables, const Layout& layout, const Objective& objective, uint64_t seed)
        : tables_(tables), layout_(layout), random_(seed), has_level_(objective.kind != EVIDENCE) {
        best_.biases.assign(tables.sizes.size(), 0);
    }

    // A smaller gap is worth a slower pass, but only so far. A lossy relaxation can never close.
    static double price(double work, bool lossy) { return std::pow(2 * work + 2000, 0.15) * (lossy ? 1.3 : 1); }

    // The first is children first. Messages may grow with the work that has been done.
    Ordering next(double work) {
        if (!tries_++) return best_;
        bool fresh = tries_ <= 10 || record_.sequence.size() < 2 || random_.uniform() < 0.15;
        Ordering ordering = fresh ? drawn() : varied();
        if (random_.uniform() < 0.3)
            ordering.most_cells = std::clamp(work / 200 * std::pow(0.05, random_.uniform()), 256.0, MOST_CELLS);
        int tables = length(tables_.tables);
        if (has_level_ && fresh && tables > 50 && ordering.spine < -10 && random_.uniform() < 0.3)
            ordering.horizon = int(10 * std::pow(tables / 5.0, random_.uniform()));
        return ordering;
    }

    // That of a junction tree, with nothing dropped.
    Ordering like(const Tree& tree) const {
        Ordering ordering = best_;
        ordering.sequence.clear(), ordering.most_cells = MOST_CELLS, ordering.horizon = Ordering().horizon;
        for (int variable = 0; variable < length(layout_.table_of); variable++)
            if (layout_.table_of[variable] >= 0) ordering.sequence.push_back(variable);
        std::stable_sort(ordering.sequence.begin(), ordering.sequence.end(),
                         [&](int a, int b) { return tree.turns[a] < tree.turns[b]; });
        return ordering;
    }

    // `blame` is by table: how much of the gap comes from its rows.
    void accept(Ordering ordering, Record record, const vector<double>& blame) {
        best_ = std::move(ordering), record_ = std::move(record), chances_.clear();
        for (double each : blame) chances_.push_back(std::sqrt(each) + (chances_.empty() ? 0 : chances_.back()));
    }

    // For an audit: with variables dropped and tables left out even in a small network.
    Ordering wild() {
        Ordering ordering = drawn();
        ordering.most_cells = random_.below(2) ? 1e6 : random_.below(9);
        if (has_level_ && !random_.below(4)) ordering.horizon = 1 + random_.below(4);
        return ordering;
    }

  private:
    static constexpr double MOST_CELLS = 1e6;  // of a message
    const Tables& tables_;
    const Layout& layout_;
    Random random_;
    bool has_level_;
    int tries_ = 0;
    Ordering best_;
    Record record_;
    vector<double> chances_;  // by table, summed up

    int one_of(const vector<int>& items) { return items[random_.below(length(items))]; }

    // Children first, with the spine early or late; or outwards from the targets, down to the evidence.
    Ordering drawn() {
        Ordering ordering;
        ordering.growth = random_.uniform(), ordering.most_cells = best_.most_cells;
        int style = random_.below(6);
        if (style == 1) ordering.spine = -20;
        if (style == 2) ordering.spine = 20;
        if (style >= 3) ordering.early[0] = 0, ordering.spine = -20, ordering.distance = 2 * random_.uniform();
        if (style == 4) ordering.early[1] = 4 * random_.uniform();
        if (style == 5)
            ordering.early[0] = ordering.early[1] = 4 * random_.uniform(), ordering.spine = -2 * random_.uniform();
        while (ordering.biases.size() < tables_.sizes.size()) ordering.biases.push_back(random_.uniform());
        return ordering;
    }

    // Mostly a variable of a table that is to blame.
    int suspect() {
        auto table = std::upper_bound(chances_.begin(), chances_.end(), random_.uniform() * chances_.back());
        if (table == chances_.end() || random_.uniform() < 0.2) return one_of(record_.sequence);
        const Scope& scope = tables_.tables[table - chances_.begin()].scope;
        return one_of(scope.empty() ? record_.sequence : scope);
    }

    // Only swapping two variables that share a bucket changes anything.
    Ordering varied() {
        Ordering ordering = best_;
        ordering.sequence = record_.sequence;
        for (int moves = 0, tries = 0; tries < 20 && (!moves || random_.uniform() < 0.5); tries++) {
            int variable = suspect();
            while (random_.below(3) == 0 && !record_.buckets[variable].empty())
                variable = one_of(record_.buckets[variable]);
            if (!record_.buckets[variable].empty())
                swap(ordering.sequence, variable, one_of(record_.buckets[variable])), moves++;
        }
        return ordering;
    }

    // One goes just past the other. Of the variables between them it takes along those that it has arcs with, so
    // that mostly a parent and a child stay in their order.
    void swap(vector<int>& sequence, int one, int other) {
        bool reversed = random_.below(2), drags = random_.uniform() < 0.8;
        if (reversed) std::reverse(sequence.begin(), sequence.end());
        auto first = std::find(sequence.begin(), sequence.end(), one),
             last = std::find(sequence.begin(), sequence.end(), other);
        if (last < first) std::swap(first, last);
        vector<char> moving(tables_.sizes.size());
        moving[*first] = true;
        for (auto variable = first; variable != last && drags; variable++) {
            if (!moving[*variable]) continue;
            for (int parent : tables_.tables[layout_.table_of[*variable]].scope) moving[parent] = true;
            for (int reader : layout_.readers[*variable])
                if (tables_.tables[reader].has_variable()) moving[tables_.tables[reader].variable] = true;
        }
        moving[*last] = false;
        std::stable_partition(first, last + 1, [&](int variable) { return !moving[variable]; });
        if (reversed) std::reverse(sequence.begin(), sequence.end());
    }
};
