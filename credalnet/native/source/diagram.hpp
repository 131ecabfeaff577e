// A query as a reduced ordered decision diagram (Bryant), for networks that are mostly logic gates.
//
// Each row that is not certain is an independent draw, and every variable is a function of those draws. The diagram
// of the targets and the evidence asks for one draw at each level, so one pass over it gives a model's totals.
#pragma once

#include <array>
#include <atomic>
#include <map>

#include "tables.hpp"

class Diagram {
  public:
    // Whether enough of the tables are gates for a diagram to be worth a try.
    static bool suits(const Tables& tables) {
        int gates = 0, others = 0;
        for (const Table& table : tables.tables) {
            auto sure = [](double entry) { return entry == 0 || entry == 1; };
            if (length(table.scope) > table.has_variable())
                (std::all_of(table.centre.begin(), table.centre.end(), sure) ? gates : others)++;
        }
        return gates > others;
    }

    // The order of the levels is depth first, and `style` says which parent goes first. It fails with TOO_WIDE after
    // so many steps, or once it is `needless`.
    Diagram(const Tables& tables, const Scope& targets, int style, double most_steps, const std::atomic<bool>& needless,
            Clock& clock)
        : tables_(tables),
          clock_(&clock),
          needless_(needless),
          steps_left_(most_steps),
          of_variable_(tables.sizes.size()) {
        int possible = leaf(1);
        for (int number : depth_first(style)) {
            const Table& table = tables.tables[number];
            if (table.has_variable())
                of_variable_[table.variable] = of_table(number);
            else
                possible = apply(possible, of_table(number), 2, {leaf(0), leaf(0), leaf(0), leaf(1)});
        }
        // The leaves of the result are 0 where the evidence fails, and else one more than the targets' cell.
        root_ = possible;
        for (int target : targets) {
            int size = tables.sizes[target];
            vector<int> results(size, leaf(0));
            for (int cell = 0; cell < cells_ * size; cell++) results.push_back(leaf(1 + cell));
            root_ = apply(root_, of_variable_[target], size, results), cells_ *= size;
        }
        unique_ = {}, known_ = {};
    }

    template <class Real>
    vector<Real> totals(const Choice& choice, Clock& clock) const {
        vector<vector<double>> entries(tables_.tables.size());
        for (int table = 0; table < length(entries); table++) tables_.write_entries(table, choice, entries[table]);
        vector<Real> totals(cells_ + 1);
        if (root_ < 0) totals[~root_] = 1;
        // A node is made after its children, so the latest that has been reached is complete.
        for (std::map<int, Real> reached{{root_, 1}}; !reached.empty() && root_ >= 0;) {
            auto [node, weight] = *reached.rbegin();
            reached.erase(node), clock.spend(100);
            const Draw& draw = draws_[level(node)];
            const double* chances = &entries[draw.table][draw.cell];
            for (int state = 0; state < draw.states; state++) {
                int next = nodes_[node + 1 + state];
                // Where the evidence fails the weight is not read.
                double chance = chances[tables_.tables[draw.table].has_variable() ? state : 0];
                (next < 0 ? totals[~next] : reached[next]) += weight * chance;
            }
        }
        return {totals.begin() + 1, totals.end()};
    }

  private:
    // An observed variable's row is a draw of two states: the evidence fails, or holds.
    struct Draw {
        int table, cell, states;
    };
    struct Known {
        int one, other, call, result;
    };
    static constexpr int DEEPEST = 3000;  // of the recursion
    const Tables& tables_;
    Clock* clock_;  // while it is built
    const std::atomic<bool>& needless_;
    double steps_left_;
    vector<int> of_variable_;
    vector<Draw> draws_;   // by level
    vector<int> nodes_;    // each is its level and then its children. A leaf is the complement of its value
    vector<int> unique_;   // a hash table of the nodes
    vector<Known> known_;  // a cache of `apply`
    vector<int> children_;
    int root_ = 0, cells_ = 1, count_ = 0, calls_ = 0;

    static int leaf(int value) { return ~value; }
    int level(int node) const { return node < 0 ? 1 << 30 : nodes_[node]; }

    vector<int> depth_first(int style) const {
        vector<int> table_of(tables_.sizes.size()), order, stack;
        vector<double> heights(tables_.tables.size(), 1);
        for (int number = 0; number < length(heights); number++) {
            const Table& table = tables_.tables[number];
            for (int at = 0; at < length(table.scope) - table.has_variable(); at++)
                heights[number] = std::min(1e300, heights[number] + heights[table_of[table.scope[at]]]);
            if (table.has_variable()) table_of[table.variable] = number;
            stack.push_back(number);
        }
        for (vector<char> seen(heights.size()); !stack.empty();) {
            int number = stack.back();
            stack.pop_back();
            if (number < 0) order.push_back(~number);
            if (number < 0 || std::exchange(seen[number], true)) continue;
            const Table& table = tables_.tables[number];
            stack.push_back(~number);
            size_t first = stack.size();
            for (int at = 0; at < length(table.scope) - table.has_variable(); at++)
                stack.push_back(table_of[table.scope[at]]);
            if (style & 2)
                std::stable_sort(stack.begin() + first, stack.end(),
                                 [&](int a, int b) { return heights[a] > heights[b]; });
            if (!(style & 1)) std::reverse(stack.begin() + first, stack.end());
        }
        return order;
    }

    // The parents are read one at a time. States of those so far that leave the same rest of the table are merged.
    int of_table(int number) {
        const Table& table = tables_.tables[number];
        int parents = length(table.scope) - table.has_variable();
        int width = table.has_variable() ? tables_.sizes[table.variable] : 1;
        vector<int> rests;
        for (int cell = 0; cell < length(table.centre); cell += width) rests.push_back(of_row(number, cell, width));
        if (!parents) return rests[0];
        vector<vector<int>> results(parents);
        for (int at = parents - 1; at >= 0; at--) {
            int size = tables_.sizes[table.scope[at]];
            std::map<vector<int>, int> classes;
            vector<int> merged;
            for (auto rest = rests.begin(); rest != rests.end(); rest += size) {
                auto [found, is_new] = classes.emplace(vector<int>(rest, rest + size), int(classes.size()));
                if (is_new) results[at].insert(results[at].end(), rest, rest + size);
                merged.push_back(leaf(found->second)), spend();
            }
            rests = std::move(merged);
        }
        int result = leaf(0);
        for (int at = 0; at < parents; at++)
            result = apply(result, of_variable_[table.scope[at]], tables_.sizes[table.scope[at]], results[at]);
        return result;
    }

    // A new draw lies below those of all ancestors, so it can stand in for a leaf.
    int of_row(int number, int cell, int width) {
        const Table& table = tables_.tables[number];
        const double* entries = &table.centre[cell];
        bool precise = table.row_at.empty() || table.row_at[cell] < 0;
        if (precise && !table.has_variable() && (*entries == 0 || *entries == 1)) return leaf(*entries == 1);
        if (precise && table.has_variable() && std::count(entries, entries + width, 0.0) == width - 1)
            return leaf(int(std::max_element(entries, entries + width) - entries));
        draws_.push_back({number, cell, std::max(width, 2)});
        for (int state = 0; state < draws_.back().states; state++) children_.push_back(leaf(state));
        return make(length(draws_) - 1);
    }

    void spend() {
        clock_->spend(60);
        if (--steps_left_ < 0 || needless_) throw Failure{TOO_WIDE};
    }

    static size_t hash(const int* words, int count) {
        uint64_t sum = 0;
        for (int at = 0; at < count; at++) sum = (sum + uint32_t(words[at])) * 0x9e3779b97f4a7c15, sum ^= sum >> 29;
        return size_t(sum);
    }

    int& slot(const int* node) {
        int count = 1 + draws_[*node].states;
        for (size_t at = hash(node, count);; at++) {
            int& found = unique_[at & (unique_.size() - 1)];
            if (found < 0 || (nodes_[found] == *node && std::equal(node, node + count, &nodes_[found]))) return found;
        }
    }

    // The node with the children that were pushed last.
    int make(int own) {
        auto first = children_.end() - draws_[own].states;
        int node = length(nodes_), only = *first;
        bool needed = std::count(first, children_.end(), only) < draws_[own].states;
        if (needed && 2 * size_t(count_) >= unique_.size()) {
            unique_.assign(std::max<size_t>(1024, 2 * unique_.size()), -1), known_.resize(unique_.size() / 4);
            for (int at = 0; at < node; at += 1 + draws_[nodes_[at]].states) slot(&nodes_[at]) = at, clock_->spend(20);
        }
        if (needed) nodes_.push_back(own), nodes_.insert(nodes_.end(), first, children_.end());
        children_.erase(first, children_.end());
        if (!needed) return only;
        int& found = slot(&nodes_[node]);
        if (found >= 0) return nodes_.resize(node), found;
        if (nodes_.size() > 1e8) throw Failure{TOO_WIDE};
        return count_++, found = node;
    }

    // The diagram of `results[one * size + other]`.
    int apply(int one, int other, int size, const vector<int>& results) {
        return calls_++, combine(one, other, size, results.data(), 0);
    }

    int combine(int one, int other, int size, const int* results, int depth) {
        if (one < 0) {
            const int* row = results + ~one * size;
            if (other < 0 || std::count(row, row + size, *row) == size) return row[other < 0 ? ~other : 0];
            int same = 0;
            while (same < size && row[same] == leaf(same)) same++;
            if (same == size) return other;
        }
        int key[3] = {one, other, calls_};
        if (Known known = known_[hash(key, 3) & (known_.size() - 1)];
            known.one == one && known.other == other && known.call == calls_)
            return known.result;
        spend();
        if (depth > DEEPEST) throw Failure{TOO_WIDE};
        int top = std::min(level(one), level(other));
        for (int state = 0; state < draws_[top].states; state++) {
            auto below = [&](int node) { return level(node) == top ? nodes_[node + 1 + state] : node; };
            int child = combine(below(one), below(other), size, results, depth + 1);
            children_.push_back(child);
        }
        int result = make(top);
        known_[hash(key, 3) & (known_.size() - 1)] = {one, other, calls_, result};
        return result;
    }
};
