// An order in which to multiply tables two at a time, by greedy variable elimination.
#pragma once

#include <array>
#include <queue>
#include <set>

#include "tables.hpp"

// The given scopes are items 0, 1, ...; each pair makes the next item, whose scope is what others still read.
struct Plan {
    vector<std::array<int, 2>> pairs;
    vector<Scope> scopes;
    vector<int> turn;               // when each variable is summed out
    double work = INF, kept = INF;  // cells that are multiplied, and stored
};

class Elimination {
  public:
    // `heads` has the variable whose table each scope is, or -1.
    Elimination(const vector<Scope>& scopes, const vector<int>& heads, const vector<int>& sizes, Clock& clock)
        : scopes_(scopes), heads_(heads), sizes_(sizes), clock_(clock) {}

    // The best of many tries, which together cost a small part of `passes` passes over the result. Each try after
    // the first few changes the best one's biases a little.
    Plan best(bool children_first, double passes, double most_work) {
        Plan best;
        Random random(0);
        Taste kept{0, vector<double>(sizes_.size(), 1)};
        double start = clock_.work;
        for (int tries = 0; tries < 2000; tries++) {
            Taste taste = kept;
            if (tries < 3 || random.uniform() < 0.2) taste.rule = tries % 3;
            double share = tries < 3 ? 0 : std::pow(0.03, random.uniform());
            for (double& bias : taste.biases)
                if (random.uniform() < share) bias *= std::exp(2 * random.uniform() - 1);
            Plan plan = attempt(children_first, taste, std::min(best.work, most_work));
            // Of plans that were given up, the one that got the furthest is the best.
            if (plan.work < INF || (best.work == INF && plan.pairs.size() >= best.pairs.size()))
                best = std::move(plan), kept = std::move(taste);
            if (clock_.work - start > std::min(0.1 * passes * best.work, best.work < INF ? 1.5e8 : 4e7)) break;
        }
        return best;
    }

  private:
    struct Taste {
        int rule;
        vector<double> biases;  // by variable: a factor of its price
    };
    static constexpr double HOPELESS = 1e13;
    const vector<Scope>& scopes_;
    const vector<int>&heads_, &sizes_;
    Clock& clock_;
    vector<std::set<int>> neighbours_;
    vector<int> uses_;
    vector<vector<int>> users_;
    vector<char> used_;

    double cells(const Scope& scope) const {
        double product = 1;
        for (int variable : scope) product *= sizes_[variable];
        return product;
    }

    static Scope joined(const Scope& left, const Scope& right) {
        Scope both;
        std::set_union(left.begin(), left.end(), right.begin(), right.end(), std::back_inserter(both));
        return both;
    }

    // There are three rules: weighted fill, plain fill, and the size of the product.
    double price(int variable, int rule) {
        double size = sizes_[variable], fill = 0;
        const std::set<int>& around = neighbours_[variable];
        for (int other : around)
            if ((size *= sizes_[other]) > HOPELESS) return HOPELESS * HOPELESS * double(around.size());
        clock_.spend(100 + (rule == 2 ? 0 : 5.0 * double(around.size() * around.size())));
        if (rule == 2) return size;
        for (auto first = around.begin(); first != around.end(); first++)
            for (auto second = std::next(first); second != around.end(); second++)
                if (!neighbours_[*first].count(*second)) fill += rule ? 1 : double(sizes_[*first]) * sizes_[*second];
        return fill + 1e-3 * std::log(size);
    }

    Plan attempt(bool children_first, const Taste& taste, double most_work) {
        int count = length(sizes_);
        Plan plan{{}, scopes_, vector<int>(count), 0, 0};
        neighbours_.assign(count, {}), uses_.assign(count, 0), users_.assign(count, {});
        used_.assign(scopes_.size(), false);
        vector<int> waiting_children(count), table_of(count, -1);
        for (int item = 0; item < length(scopes_); item++) {
            Scope& scope = plan.scopes[item];
            std::sort(scope.begin(), scope.end());
            clock_.spend(100.0 * double(scope.size() * scope.size()));
            plan.kept += cells(scope);
            if (heads_[item] >= 0) table_of[heads_[item]] = item;
            for (int variable : scope) {
                uses_[variable]++, users_[variable].push_back(item);
                if (children_first && heads_[item] >= 0 && heads_[item] != variable) waiting_children[variable]++;
                for (int other : scope)
                    if (other != variable) neighbours_[variable].insert(other);
            }
        }
        using Entry = std::pair<double, int>;
        std::priority_queue<Entry, vector<Entry>, std::greater<>> queue;
        vector<double> prices(count, -1);
        vector<char> gone(count);
        auto reprice = [&](int variable) {
            if (gone[variable] || waiting_children[variable]) return;
            prices[variable] = price(variable, taste.rule) * taste.biases[variable];
            queue.push({prices[variable], variable});
        };
        for (int variable = 0; variable < count; variable++)
            if (uses_[variable]) reprice(variable);
        for (int turn = 0; !queue.empty();) {
            auto [cost, variable] = queue.top();
            queue.pop();
            if (gone[variable] || cost != prices[variable]) continue;
            gone[variable] = true, plan.turn[variable] = turn++;
            empty_bucket(plan, variable, children_first ? table_of[variable] : -1);
            if (plan.work > most_work) {
                plan.work = INF;
                return plan;
            }
            if (children_first && table_of[variable] >= 0)
                for (int parent : scopes_[table_of[variable]]) waiting_children[parent] -= parent != variable;
            for (int other : connect_neighbours(variable)) reprice(other);
        }
        vector<int> left;
        for (int item = 0; item < length(used_); item++)
            if (!used_[item]) left.push_back(item);
        merge_all(plan, left);
        return plan;
    }

    // Returns the variables whose prices may have changed.
    std::set<int> connect_neighbours(int variable) {
        std::set<int> around = std::move(neighbours_[variable]), touched = around;
        for (int first : around) neighbours_[first].erase(variable);
        for (int first : around)
            for (int second : around) {
                if (first >= second || !neighbours_[first].insert(second).second) continue;
                neighbours_[second].insert(first);
                bool fewer = neighbours_[first].size() < neighbours_[second].size();
                const std::set<int>&few = neighbours_[fewer ? first : second],
                      &many = neighbours_[fewer ? second : first];
                clock_.spend(20.0 * double(few.size()));
                for (int other : few)
                    if (many.count(other)) touched.insert(other);
            }
        return touched;
    }

    void empty_bucket(Plan& plan, int variable, int last) {
        vector<int> items;
        for (int item : users_[variable])
            if (!used_[item] && item != last) items.push_back(item);
        int product = merge_all(plan, items);
        if (product >= 0 && last >= 0 && !used_[last]) merge(plan, product, last);
    }

    int merge_all(Plan& plan, vector<int>& items) {
        auto larger = [&](int left, int right) {
            double first = cells(plan.scopes[left]), second = cells(plan.scopes[right]);
            return first != second ? first > second : plan.scopes[left] > plan.scopes[right];
        };
        std::stable_sort(items.begin(), items.end(), larger);
        while (length(items) > 1) {
            // The cheapest pair among the smallest few.
            int from = std::max(0, length(items) - 6), first = 0, second = 1;
            double least = INF;
            for (int left = from; left < length(items); left++)
                for (int right = left + 1; right < length(items); right++) {
                    double size = cells(joined(plan.scopes[items[left]], plan.scopes[items[right]]));
                    if (size <= least) least = size, first = left, second = right;
                }
            items[first] = merge(plan, items[first], items[second]);
            items.erase(items.begin() + second);
        }
        return items.empty() ? -1 : items[0];
    }

    int merge(Plan& plan, int left, int right) {
        clock_.spend(500);
        for (int item : {left, right}) {
            used_[item] = true;
            for (int variable : plan.scopes[item]) uses_[variable]--;
        }
        Scope both = joined(plan.scopes[left], plan.scopes[right]), kept;
        int item = length(plan.scopes);
        for (int variable : both)
            if (uses_[variable]) kept.push_back(variable), uses_[variable]++, users_[variable].push_back(item);
        plan.work += cells(both), plan.kept += cells(kept);
        plan.pairs.push_back({left, right}), plan.scopes.push_back(kept), used_.push_back(false);
        return item;
    }
};
