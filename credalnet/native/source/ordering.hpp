// Builds a relaxation by bucket elimination. Any order gives a valid bound, and so does any variable that is dropped.
#pragma once

#include <queue>

#include "relaxation.hpp"

// What goes into a variable's price. The cheapest is summed out next.
struct Ordering {
    double growth = 0.5;           // how far a message's growth counts, and not its size
    double early[2] = {1e3, 1e3};  // for going before a child that leaves a choice; second, if it leads to a target
    double spine = 0;              // for being on the spine
    double distance = 0;           // for each table between it and the targets
    vector<double> biases;         // by variable
    double most_cells = 256;       // of a message. A larger one drops the variables that matter least
    vector<int> sequence;          // if given, the variables in their order, and prices do not count
    int horizon = 1 << 30;         // after so many variables of the spine, the rest of the network is left out
};

// The order that came of it.
struct Record {
    vector<int> sequence;
    vector<Scope> buckets;  // by variable: those that were in its bucket with it
};

// What all orders share.
struct Layout {
    vector<int> table_of, distances;  // by variable; -1 without a table
    vector<int> leads;                // whether it is a target or an ancestor of one
    vector<vector<int>> readers;      // the tables that have it in their scopes

    Layout(const Tables& tables, const Scope& targets)
        : table_of(tables.sizes.size(), -1), distances(table_of), leads(table_of.size()), readers(table_of.size()) {
        for (int target : targets) leads[target] = true, distances[target] = 0;
        for (int number = length(tables.tables) - 1; number >= 0; number--) {
            const Table& table = tables.tables[number];
            if (table.has_variable()) table_of[table.variable] = number;
            for (int variable : table.scope)
                readers[variable].push_back(number), leads[variable] |= leads[table.variable];
        }
        vector<int> reached = targets;
        for (int at = 0; at < length(reached); at++)
            for (int table : readers[reached[at]])
                for (int variable : tables.tables[table].scope)
                    if (distances[variable] < 0)
                        distances[variable] = distances[reached[at]] + 1, reached.push_back(variable);
    }
};

template <class Real>
class Builder {
  public:
    Builder(Relaxation<Real>& relaxation, const Tables& tables, const Layout& layout, const Ordering& ordering,
            Clock& clock)
        : relaxation_(relaxation),
          tables_(tables),
          layout_(layout),
          ordering_(ordering),
          clock_(clock),
          holders_(tables.sizes.size()),
          prices_(holders_.size()),
          seen_(holders_.size()),
          used_(tables.tables.size()) {}

    Record build() {
        depends_ = {scope(0), {}}, hold(0);
        for (int table = 0; table < length(used_); table++)
            if (!tables_.tables[table].has_variable()) hold(entries(table));
        record_.buckets.resize(prices_.size());
        for (int variable = 0; variable < length(prices_); variable++)
            if (layout_.table_of[variable] >= 0) reprice(variable);
        for (int at = 0; at < length(ordering_.sequence); at++)
            queue_.push({prices_[ordering_.sequence[at]] = at, ordering_.sequence[at]});
        for (int on_spine = 0; !queue_.empty();) {
            auto [price, variable] = queue_.top();
            queue_.pop();
            if (price != prices_[variable]) continue;
            int before = spine_;
            eliminate(variable);
            if (spine_ != before && ++on_spine >= ordering_.horizon && !scope(spine_).empty()) {
                relaxation_.extremes(spine_, {});  // the tables that are left only weigh its cells
                record_.sequence.clear();
                return std::move(record_);
            }
        }
        int rest = ONE;
        for (int scalar : scalars_) rest = relaxation_.product(scalar, rest, -1);
        relaxation_.product(spine_, rest, -1);
        return std::move(record_);
    }

  private:
    static constexpr int ONE = 1;
    static constexpr double MOST_CELLS = 3e6;  // of all messages
    Relaxation<Real>& relaxation_;
    const Tables& tables_;
    const Layout& layout_;
    const Ordering& ordering_;
    Clock& clock_;
    vector<vector<int>> holders_;  // by variable: the messages that have it and are not yet used
    vector<double> prices_;        // infinite once it is summed out
    vector<int> seen_, scalars_;
    vector<char> used_;  // by table
    // By step: the variables that its true message depends on. Off the spine those include the ones that it has
    // dropped, so that it is joined before the signed cells of the spine cancel in a sum over one of them.
    vector<Scope> depends_;
    std::priority_queue<std::pair<double, int>, vector<std::pair<double, int>>, std::greater<>> queue_;
    Record record_;
    int spine_ = 0, visit_ = 0;

    const Scope& scope(int message) const { return relaxation_.steps[message].scope; }
    double cells(int message) const { return double(relaxation_.steps[message].cells.size()); }
    double most_cells() const { return relaxation_.cells < MOST_CELLS ? ordering_.most_cells : 16; }

    int entries(int table) { return used_[table] = true, made(relaxation_.through(table, ONE, -1), {}, -1); }

    // Notes what a new step depends on.
    int made(int step, std::initializer_list<int> inputs, int summed) {
        Scope variables = scope(step);
        for (int input : inputs)
            for (int variable : depends_[input])
                if (!relaxation_.steps[step].spine && variable != summed &&
                    !std::count(variables.begin(), variables.end(), variable))
                    variables.push_back(variable);
        depends_.push_back(std::move(variables));
        return step;
    }

    void hold(int message) {
        for (int variable : depends_[message]) holders_[variable].push_back(message);
        if (relaxation_.steps[message].spine)
            spine_ = message;
        else if (depends_[message].empty())
            scalars_.push_back(message);
    }

    // The cells that a scope adds to those seen since `visit_` was last raised, as a factor.
    double new_cells(const Scope& variables) {
        double product = 1;
        for (int variable : variables)
            if (std::exchange(seen_[variable], visit_) != visit_) product *= tables_.sizes[variable];
        return product;
    }

    void reprice(int variable) {
        if (prices_[variable] == INF || !ordering_.sequence.empty()) return;
        double joint = 1, largest = 1, price = ordering_.distance * layout_.distances[variable];
        bool early = false;
        // At a hub the first few tell enough, and keep the work linear.
        int looks = 0;
        visit_++;
        for (int message : holders_[variable]) {
            if (looks++ > 50) break;
            joint = std::min(1e30, joint * new_cells(scope(message))), largest = std::max(largest, cells(message));
            if (message == spine_) price += ordering_.spine;
        }
        for (int number : layout_.readers[variable]) {
            const Table& table = tables_.tables[number];
            if (used_[number]) continue;
            early |= table.variable != variable && table.end_row > table.first_row;
            if (looks++ > 100) break;
            joint = std::min(1e30, joint * new_cells(table.scope));
        }
        clock_.spend(100 + 10.0 * looks);
        price += std::log2(joint / tables_.sizes[variable]) - ordering_.growth * std::log2(largest);
        price += ordering_.biases[variable] + (early ? ordering_.early[layout_.leads[variable]] : 0);
        queue_.push({prices_[variable] = price, variable});
    }

    void eliminate(int variable) {
        prices_[variable] = INF;
        int own = layout_.table_of[variable];
        vector<int> bucket = std::move(holders_[variable]), touched;
        for (int message : bucket)
            for (int other : depends_[message]) {
                vector<int>& holders = holders_[other];
                if (other != variable) holders.erase(std::find(holders.rbegin(), holders.rend(), message).base() - 1);
            }
        for (int table : layout_.readers[variable])
            if (!used_[table] && table != own) bucket.push_back(entries(table));
        for (int message : bucket) touched.insert(touched.end(), depends_[message].begin(), depends_[message].end());
        std::stable_sort(bucket.begin(), bucket.end(), [&](int a, int b) {
            return std::pair(a == spine_, cells(a)) < std::pair(b == spine_, cells(b));
        });
        bool through = !used_[own];
        if (through) touched.insert(touched.end(), tables_.tables[own].scope.begin(), tables_.tables[own].scope.end());
        used_[own] = true;
        if (!through) bucket.insert(bucket.begin(), std::max(0, 2 - length(bucket)), ONE);
        if (!bucket.empty()) {  // else its table sums to one
            int message = bucket[0];
            for (int at = 1; at < length(bucket); at++)
                message = join(message, bucket[at], variable, !through && at + 1 == length(bucket));
            if (through) message = pass_through(own, message, variable);
            while (cells(message) > most_cells() && !scope(message).empty()) message = drop_one(message, -1, {});
            hold(message);
        }
        std::sort(touched.begin(), touched.end());
        touched.erase(std::unique(touched.begin(), touched.end()), touched.end());
        for (int other : touched) reprice(other);
        touched.erase(std::remove(touched.begin(), touched.end(), variable), touched.end());
        record_.sequence.push_back(variable), record_.buckets[variable] = std::move(touched);
    }

    // Whether the product of two scopes is too large, and the first has a variable to drop for it.
    bool crowds(const Scope& one, const Scope& other, int variable) {
        visit_++;
        double base = new_cells(other) * new_cells({variable}), more = new_cells(one);
        return more > 1 && base * more > 8 * most_cells() * tables_.sizes[variable];
    }

    int join(int first, int second, int variable, bool sum) {
        for (int summed = sum ? variable : -1;;) {
            bool left = crowds(scope(first), scope(second), variable),
                 right = crowds(scope(second), scope(first), variable);
            if (!left && !right) return made(relaxation_.product(first, second, summed), {first, second}, summed);
            if (left && (!right || cells(first) >= cells(second)))
                first = drop_one(first, variable, scope(second));
            else
                second = drop_one(second, variable, scope(first));
        }
    }

    int pass_through(int table, int message, int variable) {
        const Scope& family = tables_.tables[table].scope;
        while (crowds(scope(message), family, variable)) message = drop_one(message, variable, family);
        return made(relaxation_.through(table, message, variable), {message}, variable);
    }

    // Drops the variable along which the message varies least, other than the given ones.
    int drop_one(int message, int variable, const Scope& spared) {
        const auto& values = relaxation_.steps[message].cells;
        Scope kept = scope(message);
        int weakest = -1, size = length(values), skip = 1 + 2 * (size / 2048);
        Real least = 0;
        for (int at = length(kept) - 1, step = 1; at >= 0; step *= tables_.sizes[kept[at--]]) {
            if (kept[at] == variable || std::count(spared.begin(), spared.end(), kept[at])) continue;
            Real spread = 0;
            int states = tables_.sizes[kept[at]];
            for (int cell = 0; cell < size; cell += skip) {
                Real highest = values[cell].high;
                for (int state = 0, start = cell - cell / step % states * step; state < states; state++)
                    highest = std::max(highest, values[start + state * step].high);
                spread += highest - values[cell].high;
            }
            clock_.spend((8.0 + states) * size / skip);
            if (weakest < 0 || spread < least) least = spread, weakest = at;
        }
        kept.erase(kept.begin() + weakest);
        return made(relaxation_.extremes(message, std::move(kept)), {message}, -1);
    }
};
