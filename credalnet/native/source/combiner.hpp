// Vertex combination: variable elimination on sets of tables, cheapest step first. Any order is exact.
//
// Sets grow at very different rates in the two directions along an arc, so no fixed order is good. Each step is
// priced from the sizes that pruning really left, and the fronts meet wherever that is cheapest.
#pragma once

#include <optional>
#include <queue>

#include "merging.hpp"

class Combiner {
  public:
    Merger merger;
    std::deque<std::optional<TableSet>> tables;  // those that are left make a problem with the same best score
    int largest = 1;                             // of all sets so far

    // The last table, and how the members of all others reach it.
    int last = -1;
    Merger::Passage ending;

    // The first table is the objective, and SIDE is its last variable.
    Combiner(vector<int> sizes, bool ratio, vector<double> sides, vector<TableSet> given, int choices, Clock& clock)
        : merger(std::move(sizes), ratio, std::move(sides), given[0], choices, clock),
          clock_(clock),
          users_(merger.sizes.size()),
          objective_(given[0].scope) {
        for (TableSet& table : given) add(std::move(table));
    }

    // Takes steps that should cost less than the budget. True once it is time to go through the `ending`.
    bool reduce(double step_budget, double finish_budget, double until = INF) {
        for (Step& step : std::exchange(postponed_, {})) queue_.push(std::move(step));
        while (last < 0 && clock_.work < until) {
            auto [finish, table] = price_finish();
            bool affordable = finish <= finish_budget && finish < INF && finish > failed_finish_;
            const Step* step = affordable && finish < SMALL_STEP ? nullptr : best_step(step_budget);
            if (affordable && (!step || finish <= 2 * step->rank)) {
                if (!attempt(finish_budget, [&, table = table] { prepare_ending(table); })) failed_finish_ = finish;
            } else if (!step) {
                return false;
            } else {
                Step taken = *step;
                bool done = attempt(step_budget, [&] { take(taken); });
                queue_.pop();
                // A step that outgrew its budget waits for a larger one.
                if (!done && step_budget < INF) taken.cost = 4 * step_budget, postponed_.push_back(std::move(taken));
            }
        }
        return last >= 0;
    }

    // The best model, if the last table has no programs: its totals, and the vertex of each given choice. With the
    // rest fixed the totals are linear in that table, and a ratio is solved by Dinkelbach's iteration.
    bool finish(double* totals, int* picks) {
        const TableSet& table = *tables[last];
        const vector<double>& sides = merger.sides;
        int count = length(sides);
        vector<int> vertices(table.choices.size()), best;
        double weights[2], most = -INF;
        for (int side = 0; side < count; side++) weights[side] = merger.ratio ? sides[side] > 0 : sides[side];
        auto worth = [&](const double* sums) { return std::inner_product(sums, sums + count, weights, 0.0); };
        int64_t winner = -1;
        merger.most_work = INF;
        for (int64_t product = 0; double(product) < ending.products; product++) {
            checked([&] { merger.receive(ending, product), merger.transmit(ending, table); });
            for (bool better = true; better;) {
                double sums[2] = {ending.base[0], ending.base.back()};
                for (int number = 0; number < length(vertices); number++) {
                    const double* shares = ending.shares[number].data();
                    int& pick = vertices[number] = 0;
                    for (int vertex = 1; vertex < table.choices[number].count; vertex++)
                        if (worth(shares + vertex * count) > worth(shares + pick * count)) pick = vertex;
                    for (int side = 0; side < count; side++) sums[side] += shares[pick * count + side];
                }
                if (!(worth(sums) > (merger.ratio ? 0 : most))) break;
                most = worth(sums), best = vertices, winner = product, std::copy_n(sums, count, totals);
                // Working with the odds keeps scores near 0 or 1 accurate. The margin is far above rounding.
                for (int side = 0; merger.ratio && side < 2; side++)
                    weights[side] = (sides[side] > 0 ? 1 : -1 - 1e-12) * sums[1 - side] / (sums[0] + sums[1]);
                better = merger.ratio;
            }
        }
        if (winner < 0) return false;
        write_picks(winner, picks);
        for (int number = 0; number < length(best); number++)
            merger.unfold(table.choices[number].source, best[number],
                          [&](int choice, int vertex) { picks[choice] = vertex; });
        return true;
    }

    // The vertices behind one product of members, outside the last table's own choices.
    void write_picks(int64_t product, int* picks) {
        Source source;
        merger.receive(ending, product), Merger::trace(ending, *tables[last], &source.parts, source.picks);
        for (int at = 0; at < length(source.parts); at++)
            merger.unfold(source.parts[at], source.picks[at], [&](int choice, int vertex) { picks[choice] = vertex; });
    }

    // By cell of the last table and side: the derivative of the totals, for one product of members.
    void write_gradient(int64_t product, double* out) {
        checked([&] { merger.receive(ending, product); });
        int count = length(merger.sides);
        std::fill_n(out, ending.to[0].size() * count, 0.0);
        for (size_t cell = 0; cell < ending.to[0].size(); cell++)
            for (size_t at = 0; at < ending.to[1].size(); at++)
                out[cell * count + ending.to[0][cell] + ending.to[1][at]] +=
                    ending.message[ending.from[0][cell] + ending.from[1][at]];
    }

    vector<double> program_costs;  // by given table: of one round of its linear programs

  private:
    // A table and those that it absorbs. Prices are in the clock's units.
    struct Step {
        double rank, cost;  // the rank is the cost, raised for what the result will cost later
        int table;
        vector<int> absorbed;

        bool operator<(const Step& other) const { return rank > other.rank; }
    };

    // How many members some choices give, and how many hulls that takes.
    struct Spread {
        double members, hulls;
    };

    static constexpr double SMALL_STEP = 1e4, PER_PRUNED_CELL = 150, PER_HULL = 1e4, HUGE_COUNT = 1e60;
    static constexpr int NEIGHBOURS = 6, PRUNABLE_CELLS = 4;
    Clock& clock_;
    vector<vector<int>> users_;  // by variable: tables, of which some may be gone
    vector<int> uses_ = vector<int>(users_.size()), alive_, fresh_;
    vector<Spread> listings_;  // by table: its members, and the cost of listing them
    Scope objective_;
    std::priority_queue<Step> queue_;
    vector<Step> postponed_;
    double failed_finish_ = -1;
    int left_ = 0;

    template <class Work>
    void checked(Work work) {
        merger.ratio ? within_range(work) : work();
    }

    template <class Work>
    bool attempt(double budget, Work work) {
        merger.most_work = clock_.work + 4 * budget;
        try {
            checked(work);
        } catch (const Failure& failure) {
            if (failure.status != TOO_WIDE) throw;
            return false;
        }
        return merger.most_work = INF, true;
    }

    void add(TableSet table) {
        int number = int(tables.size());
        for (int variable : table.scope) users_[variable].push_back(number), uses_[variable]++;
        for (const Options& choice : table.choices) largest = std::max(largest, choice.count);
        Spread spread = this->spread(table, table.scope);
        double cells = spread.members * double(table.base.size());
        listings_.push_back({spread.members, cells > merger.most_cells ? INF
                                             : table.choices.size() > 1
                                                 ? PER_PRUNED_CELL * cells + PER_HULL * spread.hulls
                                                 : 0});
        tables.emplace_back(std::move(table)), alive_.push_back(number), fresh_.push_back(number), left_++;
    }

    vector<const TableSet*> pointers(const vector<int>& numbers) const {
        vector<const TableSet*> found;
        for (int number : numbers) found.push_back(&*tables[number]);
        return found;
    }

    void take(const Step& step) {
        TableSet made = merger.merge(*tables[step.table], pointers(step.absorbed), kept(step));
        vector<int> used = step.absorbed;
        used.push_back(step.table);
        for (int number : used) {
            for (int variable : tables[number]->scope) uses_[variable]--;
            tables[number].reset(), left_--;
        }
        add(std::move(made));
    }

    void prepare_ending(int table) {
        vector<int> others = newest(alive_, left_);
        others.erase(std::find(others.begin(), others.end(), table));
        ending = merger.passage(*tables[table], pointers(others), {SIDE}), last = table;
    }

    Scope kept(const Step& step) const {
        Scope joint = tables[step.table]->scope, found;
        for (int other : step.absorbed) unite(joint, tables[other]->scope);
        for (int variable : joint) {
            int count = has(tables[step.table]->scope, variable);
            for (int other : step.absorbed) count += has(tables[other]->scope, variable);
            if (variable == SIDE || count < uses_[variable]) found.push_back(variable);
        }
        return found;
    }

    // The last few of a list that are not gone. Those that are get removed on the way.
    vector<int> newest(vector<int>& list, int count) {
        vector<int> found;
        for (; !list.empty() && length(found) < count; list.pop_back())
            if (tables[list.back()]) found.push_back(list.back());
        list.insert(list.end(), found.rbegin(), found.rend());
        return found;
    }

    // The newest few are enough at a hub, and keep planning linear.
    vector<int> neighbours(int table) {
        vector<int> found{table};
        for (int variable : tables[table]->scope) unite(found, newest(users_[variable], NEIGHBOURS));
        if (found.size() == 1) unite(found, newest(alive_, NEIGHBOURS));
        found.erase(found.begin());
        found.erase(std::remove_if(found.begin(), found.end(), [&](int other) { return tables[other]->opaque; }),
                    found.end());
        return found;
    }

    // Prices the sets of neighbours that may be worth absorbing together, if they include a table that is new.
    void propose(int number, int first_new) {
        const TableSet& table = *tables[number];
        if (table.opaque) return;
        vector<int> around = neighbours(number);
        vector<vector<int>> groups;
        auto consider = [&](vector<int> group, size_t least) {
            bool is_new = number >= first_new ||
                          std::any_of(group.begin(), group.end(), [&](int other) { return other >= first_new; });
            if (!is_new || group.size() < least || std::count(groups.begin(), groups.end(), group)) return;
            groups.push_back(group), price({0, 0, number, std::move(group)});
        };
        auto those = [&](const vector<int>& among, auto wanted) {
            vector<int> found;
            std::copy_if(among.begin(), among.end(), std::back_inserter(found),
                         [&](int other) { return wanted(tables[other]->scope); });
            return found;
        };
        bool is_private =
            std::any_of(table.scope.begin(), table.scope.end(), [&](int v) { return v != SIDE && uses_[v] == 1; });
        if (is_private ||
            (!table.choices.empty() && listings_[number].members == 1 && table.row_axes == length(table.scope)))
            consider({}, 0);
        for (int other : around) consider({other}, 1);
        if (around.size() < 2) return;
        vector<int> inner = those(around, [&](const Scope& scope) {
            return std::all_of(scope.begin(), scope.end(), [&](int variable) { return has(table.scope, variable); });
        });
        consider(inner, 2);
        for (int variable : table.scope) {
            consider(those(around, [&](const Scope& scope) { return has(scope, variable); }), 2);
            consider(those(inner, [&](const Scope& scope) { return !has(scope, variable); }), 2);
        }
    }

    const Step* best_step(double budget) {
        vector<int> changed;
        int first_new = fresh_.empty() ? 0 : fresh_[0];
        for (int table : fresh_)
            if (tables[table]) changed.push_back(table);
        for (int at = 0, count = first_new ? length(changed) : 0; at < count; at++)
            unite(changed, neighbours(changed[at]));
        for (int table : changed) propose(table, first_new);
        for (fresh_.clear(); !queue_.empty(); queue_.pop()) {
            const Step& step = queue_.top();
            if (!tables[step.table] || !std::all_of(step.absorbed.begin(), step.absorbed.end(),
                                                    [&](int other) { return bool(tables[other]); }))
                continue;
            if (step.cost <= budget) return &step;
            postponed_.push_back(step);
        }
        return nullptr;
    }

    void price(Step step) {
        clock_.spend(400);
        const TableSet& table = *tables[step.table];
        Scope joint = table.scope, kept = this->kept(step);
        double count = 1, burden = 1, vertices = 0;
        bool only_scales = true, within_rows = true;
        for (int other : step.absorbed) {
            count *= listings_[other].members, step.cost += listings_[other].hulls, unite(joint, tables[other]->scope);
            for (int variable : tables[other]->scope) only_scales &= table.in_rows(variable);
        }
        for (int variable : kept) within_rows &= table.in_rows(variable);
        if (!table.choices.empty() && table.row_axes < length(table.scope)) vertices = table.choices[0].count;
        double cells = merger.cells(kept), made = cells, held = merger.cells(joint) * (1 + vertices);
        if (count > 1e12 || step.cost == INF || std::max(held, made) > merger.most_cells) return;
        Spread own = spread(table, kept);
        if (count > 1) {
            made *= own.members, step.cost += (only_scales ? 1 : count) * own.hulls * PER_HULL;
            if (made > merger.most_cells || (cells > PRUNABLE_CELLS && count * made > 4 * merger.most_cells)) return;
            if (cells > PRUNABLE_CELLS) burden = std::pow(cells / PRUNABLE_CELLS, 2);
            // Sums of polytopes keep far more vertices than boxes do.
            if (own.members > 1 && !within_rows && table.choices.size() > 1) burden *= 4;
        }
        // A step that sums nothing out and widens the table is a last resort.
        if (kept.size() == joint.size() && joint.size() > table.scope.size()) burden *= 100;
        // One of backward induction leaves no set behind.
        if (count == 1 && own.members == 1 && !merger.ratio && has(kept, SIDE) && kept.size() < joint.size())
            burden = 0;
        step.cost += count * (3 * held + (count > 1 ? PER_PRUNED_CELL : 3) * made);
        step.rank = (step.cost + PER_PRUNED_CELL * made * (count == 1)) * burden, queue_.push(std::move(step));
    }

    // The cost of going through every combination of all the tables but one, and which one to leave.
    std::pair<double, int> price_finish() {
        if (left_ > 64) return {INF, -1};
        vector<int> all = newest(alive_, left_);
        int table = *std::max_element(all.begin(), all.end(),
                                      [&](int a, int b) { return listings_[a].members < listings_[b].members; });
        double count = 1, cost = 0, each = 50;
        Scope joint;
        for (int other : all) {
            unite(joint, tables[other]->scope);
            if (other != table) count *= listings_[other].members, cost += listings_[other].hulls;
        }
        clock_.spend(20.0 * left_);
        double cells = merger.cells(joint) * left_;
        if (count > 1e15 || cost == INF || cells > merger.most_cells) return {INF, -1};
        for (const Options& choice : tables[table]->choices) each += 4.0 * double(choice.points.size());
        if (tables[table]->opaque && count > 1) each += program_costs[table];
        return {cost + count * (each + 2 * cells), table};
    }

    // Of a table's own choices, over the variables that are kept.
    Spread spread(const TableSet& table, const Scope& kept) const {
        if (table.opaque || table.choices.empty()) return {table.opaque ? INF : 1, 0};
        double rows = 1, width = 1, every = 1, vertices = 0, choices = double(table.choices.size());
        bool sums_to_one = false;
        Scope shared;
        for (int variable : kept) {
            (table.in_rows(variable) ? rows : width) *= merger.sizes[variable],
                sums_to_one |= has(table.heads, variable);
            if (has(objective_, variable)) shared.push_back(variable);
        }
        for (const Options& choice : table.choices)
            every = std::min(HUGE_COUNT, every * choice.count), vertices += choice.count;
        rows = std::min(rows, choices);
        if (!merger.ratio && has(kept, SIDE) && width == merger.sizes[SIDE]) return {1, 0};
        if (width == 1) {
            vector<signed char> signs = merger.signs(shared);
            return {std::min(every, std::exp2(std::min(200.0, rows * double(std::count(signs.begin(), signs.end(), 0)) /
                                                                  length(signs)))),
                    0};
        }
        if (choices == 1 || every <= 300) return {every, 0};
        // A sum of polytopes in d dimensions has about 2 (edges choose d - 1) vertices.
        double dimension = width - sums_to_one;
        if (dimension > PRUNABLE_CELLS) return {every, choices};
        double each = 2 * std::pow(vertices / rows, dimension - 1);
        for (int factor = 2; factor <= dimension; factor++) each /= factor;
        return {std::min(every, std::exp2(std::min(200.0, rows * std::max(1.0, std::log2(each))))), choices};
    }
};
