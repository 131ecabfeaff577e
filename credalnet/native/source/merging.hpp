// One step of vertex combination: a set of tables absorbs others, and variables that no other needs are summed out.
//
// The absorbed sets are listed member by member. The one that absorbs them keeps its rows apart for as long as
// possible, since a choice may vary with its own row and with nothing else.
#pragma once

#include <deque>

#include "hull.hpp"
#include "weight.hpp"

using Scope = vector<int>;
constexpr int SIDE = 0;  // the variable that tells the objective's two non-negative halves apart

inline bool has(const Scope& scope, int variable) {
    return std::find(scope.begin(), scope.end(), variable) != scope.end();
}

inline void unite(Scope& scope, const Scope& other) {
    for (int variable : other)
        if (!has(scope, variable)) scope.push_back(variable);
}

// Where a choice's vertices come from. The first sources are the given choices themselves, and have no parts.
// Vertex i of any other stands for vertex `picks[i * parts.size() + j]` of each `parts[j]`.
struct Source {
    vector<int> parts, picks;
};

// One vertex is added to a row.
struct Options {
    int row, count, source;
    vector<double> points;  // by vertex and cell of the row
};

// A constant plus independent choices. The first `row_axes` variables number the rows.
struct TableSet {
    Scope scope, heads;
    int row_axes = 0;
    vector<double> base;
    vector<Options> choices;
    int settled = -1;     // a source with one vertex: the choices that were made on the way
    bool opaque = false;  // it has more choices, which are left to linear programs

    bool in_rows(int variable) const { return std::count(scope.begin(), scope.begin() + row_axes, variable); }
};

class Merger {
  public:
    double most_cells = 1 << 25;
    vector<int> sizes;
    bool ratio;
    vector<double> sides;  // the sign of each total in the score
    std::deque<Source> sources;
    double most_work = INF;  // a step that takes the clock past this, or needs too much memory, fails with TOO_WIDE

    // All tables are non-negative, and the score is taken of their product, summed onto SIDE.
    Merger(vector<int> sizes, bool ratio, vector<double> sides, const TableSet& objective, int choices, Clock& clock)
        : sizes(std::move(sizes)),
          ratio(ratio),
          sides(std::move(sides)),
          sources(choices),
          clock_(clock),
          hull_(clock),
          objective_(objective) {}

    double cells(const Scope& scope) const {
        double product = 1;
        for (int variable : scope) product = std::min(1e60, product * sizes[variable]);
        return product;
    }

    // For each cell of a scope: 1 where more is better, -1 where less is, and 0 where that depends on the rest.
    // Everything else is non-negative, so the objective's cells that agree with a cell decide.
    vector<signed char> signs(const Scope& scope) const {
        Scope shared;
        for (int variable : objective_.scope)
            if (has(scope, variable)) shared.push_back(variable);
        vector<char> seen(size_t(cells(shared)));
        vector<int> places = offsets(objective_.scope, shared);
        for (int cell = 0; cell < length(places); cell++)
            if (objective_.base[cell] > 0) seen[places[cell]] |= sides[cell % sides.size()] > 0 ? 1 : 2;
        vector<signed char> found;
        for (int place : offsets(scope, shared)) found.push_back(seen[place] == 3 ? 0 : seen[place] == 2 ? -1 : 1);
        return found;
    }

    // How a product of absorbed members goes through a table, to the variables that are kept.
    struct Passage {
        vector<TableSet> absorbed;  // each with at most one choice, among whole tables
        Scope scope;
        int row_axes = 0, height = 1, width = 1;
        double products = 1;
        bool only_scales = true;        // whether the message just weighs the table's rows
        vector<vector<int>> reads;      // by absorbed table and cell of their joint scope
        vector<int> writes;             // and where that cell goes in the message
        vector<int> from[2], to[2];     // in the message and the result: by cell of the table, and of the other axes
        vector<int> members;            // of the product in hand
        vector<double> message, base;   // and what it gives
        vector<vector<double>> shares;  // by choice, vertex and cell of the row
    };

    Passage passage(const TableSet& table, const vector<const TableSet*>& absorbed, const Scope& kept) {
        Passage way;
        Scope joint, read, others;
        for (const TableSet* other : absorbed) {
            way.absorbed.push_back(listed(*other)), unite(joint, other->scope);
            way.products *= count(way.absorbed.back());
        }
        for (int variable : joint) {
            if (has(table.scope, variable) || has(kept, variable))
                read.push_back(variable), way.only_scales &= table.in_rows(variable);
            if (!has(table.scope, variable) && has(kept, variable)) others.push_back(variable);
        }
        for (int variable : table.scope)
            if (has(kept, variable)) way.scope.push_back(variable), way.row_axes += table.in_rows(variable);
        unite(way.scope, others);
        require(cells(joint) * double(absorbed.size()) + cells(way.scope) <= most_cells);
        for (int at = 0; at < length(way.scope); at++)
            (at < way.row_axes ? way.height : way.width) *= sizes[way.scope[at]];
        for (const TableSet& other : way.absorbed) way.reads.push_back(offsets(joint, other.scope));
        way.writes = offsets(joint, read), way.message.resize(size_t(cells(read)));
        for (int part : {0, 1})
            way.from[part] = offsets(part ? others : table.scope, read),
            way.to[part] = offsets(part ? others : table.scope, way.scope);
        way.members.resize(absorbed.size()), way.shares.resize(table.choices.size());
        clock_.spend(1000 + 3.0 * double(table.base.size() + way.writes.size() * absorbed.size()));
        return way;
    }

    // Makes the message of one product of members.
    void receive(Passage& way, int64_t product) {
        factors_.clear();
        for (int at = 0; at < length(way.absorbed); at++) {
            const TableSet& other = way.absorbed[at];
            way.members[at] = int(product % count(other)), product /= count(other);
            factors_.push_back(other.choices.empty() ? other.base.data()
                                                     : &other.choices[0].points[way.members[at] * other.base.size()]);
        }
        std::fill(way.message.begin(), way.message.end(), 0.0);
        for (int cell = 0; cell < length(way.writes); cell++) {
            double value = 1;
            for (int at = 0; at < length(factors_); at++) value *= factors_[at][way.reads[at][cell]];
            way.message[way.writes[cell]] += value;
        }
        spend(20 + 2.0 * double(way.writes.size() * factors_.size()));
    }

    // Takes the message through the table's constant, and through each vertex.
    void transmit(Passage& way, const TableSet& table) {
        auto add = [&](const double* values, int first, int count, double* out, int start) {
            for (int cell = first; cell < first + count; cell++) {
                if (values[cell - first] == 0) continue;
                const double* message = &way.message[way.from[0][cell]];
                double* own = out + (way.to[0][cell] - start);
                for (int at = 0; at < length(way.to[1]); at++)
                    own[way.to[1][at]] += values[cell - first] * message[way.from[1][at]];
            }
            spend(count * (2.0 + length(way.to[1])));
        };
        way.base.assign(size_t(way.height) * way.width, 0),
            add(table.base.data(), 0, length(table.base), way.base.data(), 0);
        for (int number = 0; number < length(table.choices); number++) {
            const Options& choice = table.choices[number];
            int width = length(choice.points) / choice.count, start = slot(way, choice) * way.width;
            way.shares[number].assign(size_t(choice.count) * way.width, 0);
            for (int vertex = 0; vertex < choice.count; vertex++)
                add(&choice.points[size_t(vertex) * width], choice.row * width, width,
                    &way.shares[number][size_t(vertex) * way.width], start);
        }
    }

    // The sources behind a product of members, with their vertices.
    static void trace(const Passage& way, const TableSet& table, vector<int>* parts, vector<int>& picks) {
        auto add = [&](int source, int vertex) {
            if (source < 0) return;
            if (parts) parts->push_back(source);
            picks.push_back(vertex);
        };
        for (int at = 0; at < length(way.absorbed); at++) {
            const TableSet& other = way.absorbed[at];
            add(other.choices.empty() ? other.settled : other.choices[0].source, way.members[at]);
        }
        add(table.settled, 0);
    }

    TableSet merge(const TableSet& table, const vector<const TableSet*>& absorbed, const Scope& kept,
                   bool list = false) {
        Passage way = passage(table, absorbed, kept);
        TableSet made{way.scope, {}, 0, {}, {}};
        for (int variable : kept) {
            auto heads = [&](const TableSet* each) { return has(each->heads, variable); };
            if (heads(&table) || std::any_of(absorbed.begin(), absorbed.end(), heads)) made.heads.push_back(variable);
        }
        Source source;
        trace(way, table, &source.parts, source.picks);
        vector<signed char> known = signs(way.scope);
        bool decided = (way.width == 1 && !std::count(known.begin(), known.end(), 0)) || nets(way.scope, way.width);
        if (way.products == 1 && (table.choices.empty() || !(list || decided))) {
            map(way, table, made);
            return made.settled = add_source(std::move(source)), made;
        }
        for (const Options& choice : table.choices) source.parts.push_back(choice.source);
        vector<double> points;
        source.picks.clear(), combine(way, table, known, points, source.picks);
        int size = way.height * way.width, members = length(points) / size, number = add_source(std::move(source));
        if (members == 1) return made.base = std::move(points), made.settled = number, made;
        made.base.resize(size), made.choices.push_back({0, members, number, std::move(points)});
        return made;
    }

    // Whether, without a ratio, a row is just the two sides, of which only the difference counts.
    bool nets(const Scope& scope, double width) const {
        return !ratio && !scope.empty() && scope.back() == SIDE && width == sizes[SIDE];
    }

    // Calls `use` with each given choice behind a source's vertex, and its own vertex.
    template <class Use>
    void unfold(int source, int vertex, Use use) const {
        for (vector<std::pair<int, int>> waiting{{source, vertex}}; !waiting.empty();) {
            auto [number, pick] = waiting.back();
            waiting.pop_back();
            if (number < 0) continue;
            const Source& own = sources[number];
            if (own.parts.empty()) use(number, pick);
            for (int at = 0; at < length(own.parts); at++)
                waiting.push_back({own.parts[at], own.picks[pick * own.parts.size() + at]});
        }
    }

    int add_source(Source source) {
        return source.parts.empty() ? -1 : (sources.push_back(std::move(source)), int(sources.size()) - 1);
    }

  private:
    Clock& clock_;
    Hull hull_;
    TableSet objective_;
    vector<const double*> factors_;

    // The sums of vertices in one row that can be best, and for each the vertex of each of the row's choices.
    struct Sums {
        vector<int> choices, picks;
        vector<double> points;
    };

    static int count(const TableSet& listing) { return listing.choices.empty() ? 1 : listing.choices[0].count; }
    static int slot(const Passage& way, const Options& choice) {
        return way.to[0][size_t(choice.row) * (choice.points.size() / choice.count)] / way.width;
    }

    static void require(bool room) {
        if (!room) throw Failure{TOO_WIDE};
    }

    void spend(double work) { clock_.spend(work), require(clock_.work <= most_work); }

    // For each cell of a scope, its place among the cells of another.
    vector<int> offsets(const Scope& over, const Scope& in) const {
        vector<int> found{0};
        for (auto variable = over.rbegin(); variable != over.rend(); variable++) {
            int step = has(in, *variable);
            for (auto later = in.rbegin(); step && *later != *variable; later++) step *= sizes[*later];
            size_t before = found.size();
            found.resize(before * sizes[*variable]);
            for (size_t at = before; at < found.size(); at++) found[at] = found[at - before] + step;
        }
        return found;
    }

    TableSet listed(const TableSet& table) {
        bool whole = table.choices.size() == 1 && !table.row_axes && table.settled < 0 &&
                     std::all_of(table.base.begin(), table.base.end(), [](double cell) { return cell == 0; });
        return table.choices.empty() || whole ? table : merge(table, {}, table.scope, true);
    }

    // Absorbing one precise table is a linear map, so the choices stay as independent as they were.
    void map(Passage& way, const TableSet& table, TableSet& made) {
        receive(way, 0), transmit(way, table);
        double largest = *std::max_element(way.base.begin(), way.base.end());
        for (const vector<double>& share : way.shares)
            largest = std::max(largest, *std::max_element(share.begin(), share.end()));
        auto scaled = [&](vector<double>& values) {
            for (double& value : values) value /= ratio && largest > 0 ? largest : 1;
            return std::move(values);
        };
        made.base = scaled(way.base), made.row_axes = table.choices.empty() ? 0 : way.row_axes;
        for (int number = 0; number < length(table.choices); number++) {
            const Options& choice = table.choices[number];
            made.choices.push_back({slot(way, choice), choice.count, choice.source, scaled(way.shares[number])});
        }
    }

    // Keeps the points that can be best, and their picks.
    void prune(vector<double>& points, int width, const signed char* known, bool net, bool cone, vector<int>& picks) {
        int count = length(points) / width, each = length(picks) / count;
        if (count == 1) return;
        vector<double> differences;
        for (int cell = 0; net && cell < length(points); cell += length(sides))
            differences.push_back(std::inner_product(sides.begin(), sides.end(), &points[cell], 0.0));
        vector<signed char> rising(differences.size() / count, 1);
        // What leaves the range of doubles while pruning only keeps a point.
        bool left_range = std::fetestexcept(FE_UNDERFLOW | FE_OVERFLOW);
        vector<int> kept = net ? hull_.prune(differences.data(), count, length(rising), rising.data(), false)
                               : hull_.prune(points.data(), count, width, known, cone);
        if (!left_range && std::fetestexcept(FE_UNDERFLOW | FE_OVERFLOW))
            std::feclearexcept(FE_UNDERFLOW | FE_OVERFLOW);
        std::sort(kept.begin(), kept.end());
        for (size_t at = 0; at < kept.size(); at++) {
            std::copy_n(points.begin() + size_t(kept[at]) * width, width * (size_t(kept[at]) > at),
                        points.begin() + at * width);
            std::copy_n(picks.begin() + size_t(kept[at]) * each, each * (size_t(kept[at]) > at),
                        picks.begin() + at * each);
        }
        points.resize(kept.size() * width), picks.resize(kept.size() * each), spend(0);
    }

    bool is_net(const Passage& way) const {
        return !ratio && length(way.scope) > way.row_axes && way.scope.back() == SIDE;
    }

    // A Minkowski sum, one choice at a time.
    void choose_sums(const Passage& way, const TableSet& table, int row, const signed char* known, Sums& sums) {
        int width = way.width;
        vector<double> points(&way.base[size_t(row) * width], &way.base[size_t(row) * width] + width), grown;
        vector<vector<int>> origins;  // by choice and sum: the earlier sum, times the count, plus the vertex
        for (int number : sums.choices) {
            const vector<double>& share = way.shares[number];
            require(double(points.size()) * table.choices[number].count <= most_cells);
            grown.clear();
            for (size_t sum = 0; sum < points.size(); sum += width)
                for (size_t cell = 0; cell < share.size(); cell++)
                    grown.push_back(points[sum + cell % width] + share[cell]);
            vector<int>& origin = origins.emplace_back(grown.size() / width);
            std::iota(origin.begin(), origin.end(), 0);
            // The whole members are pruned anyway, so a row of one choice waits unless others multiply it.
            if (way.height > 1 || number != sums.choices.back()) prune(grown, width, known, is_net(way), false, origin);
            points.swap(grown), spend(100 + 3.0 * double(grown.size()));
        }
        int each = length(sums.choices);
        sums.picks.resize(points.size() / width * each);
        for (int sum = 0; sum < length(points) / width; sum++)
            for (int at = each - 1, place = sum; at >= 0; at--) {
                int count = table.choices[sums.choices[at]].count;
                sums.picks[size_t(sum) * each + at] = origins[at][place] % count, place = origins[at][place] / count;
            }
        sums.points = std::move(points);
    }

    // The same sums of vertices, for another message.
    void add_up(const Passage& way, int row, Sums& sums) {
        int width = way.width, each = length(sums.choices);
        for (int cell = 0; cell < length(sums.points); cell++) {
            double sum = way.base[size_t(row) * width + cell % width];
            for (int at = 0; at < each; at++)
                sum += way.shares[sums.choices[at]]
                                 [size_t(sums.picks[size_t(cell / width) * each + at]) * width + cell % width];
            sums.points[cell] = sum;
        }
        spend(3.0 * length(sums.points) * (1 + each));
    }

    // For each product of members, every combination of the rows' sums.
    void combine(Passage& way, const TableSet& table, const vector<signed char>& known, vector<double>& points,
                 vector<int>& picks) {
        vector<Sums> rows(way.height);
        for (int number = 0; number < length(table.choices); number++)
            rows[slot(way, table.choices[number])].choices.push_back(number);
        auto choose = [&] {
            for (int row = 0; row < way.height; row++)
                choose_sums(way, table, row, &known[size_t(row) * way.width], rows[row]);
        };
        // Scaling the terms of a Minkowski sum does not change which sums of vertices are its vertices.
        bool once = way.only_scales && way.products > 1;
        if (once) std::fill(way.message.begin(), way.message.end(), 1.0), transmit(way, table), choose();
        int size = way.height * way.width;
        size_t prune_at = 1 << 15;
        vector<int> history;
        for (int64_t product = 0; double(product) < way.products; product++) {
            receive(way, product), transmit(way, table);
            if (!once) choose();
            double combinations = 1;
            for (int row = 0; row < way.height; row++) {
                if (once) add_up(way, row, rows[row]);
                combinations *= length(rows[row].points) / way.width;
            }
            history.clear(), trace(way, table, nullptr, history);
            double each = size + double(history.size() + table.choices.size());
            require(double(points.size() + picks.size()) + combinations * each <= most_cells),
                spend(2 * combinations * each);
            for (int combination = 0; combination < combinations; combination++)
                append(rows, way.width, combination, history, length(table.choices), points, picks);
            if (points.size() < prune_at && double(product + 1) < way.products) continue;
            prune(points, size, known.data(), is_net(way), ratio, picks),
                prune_at = std::max(prune_at, 4 * points.size());
        }
    }

    void append(const vector<Sums>& rows, int width, int combination, const vector<int>& history, int choices,
                vector<double>& points, vector<int>& picks) {
        picks.insert(picks.end(), history.begin(), history.end());
        size_t first = picks.size(), start = points.size();
        picks.resize(first + choices);
        for (const Sums& sums : rows) {
            int count = length(sums.points) / width, sum = combination % count, each = length(sums.choices);
            combination /= count;
            points.insert(points.end(), sums.points.begin() + size_t(sum) * width,
                          sums.points.begin() + size_t(sum + 1) * width);
            for (int at = 0; at < each; at++) picks[first + sums.choices[at]] = sums.picks[size_t(sum) * each + at];
        }
        // A ratio does not see the scale of a member.
        double whole = ratio ? std::accumulate(points.begin() + start, points.end(), 0.0) : 0;
        for (size_t cell = start; whole > 0 && cell < points.size(); cell++) points[cell] /= whole;
    }
};
