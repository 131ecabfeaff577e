// Networks in which no variable has more than one unobserved parent: Markov chains, hidden Markov models and trees.
// Influence fades along them, so a neighbourhood of the target decides. docs/proofs.md has the arguments.
#include <cstring>

#include "exports.hpp"
#include "hull.hpp"
#include "methods.hpp"

namespace {

class Forest {
  public:
    const Tables& tables;
    vector<int> parents;           // by table; -1 for none
    vector<vector<int>> children;  // by table
    bool fits = true;

    Forest(const Tables& tables, int most_states, Clock& clock)
        : tables(tables), parents(tables.tables.size(), -1), children(parents.size()), clock_(clock) {
        vector<int> table_of(tables.sizes.size());
        for (int number = 0; number < length(parents); number++) {
            const Table& table = tables.tables[number];
            int count = length(table.scope) - table.has_variable();
            if (table.has_variable()) table_of[table.variable] = number;
            if (count) children[parents[number] = table_of[table.scope[0]]].push_back(number);
            bool whole = table.end_row > table.first_row && table.width != states(number);
            fits &= count <= 1 && !whole && states(number) <= most_states;
        }
    }

    int states(int table) const {
        return tables.tables[table].has_variable() ? tables.sizes[tables.tables[table].variable] : 1;
    }
    int rows(int table) const { return length(tables.tables[table].centre) / states(table); }

    // For each row of a table, the greatest mean of the values, or for a negative sign the least.
    void write_means(int number, const double* values, double sign, double* out) {
        const Table& table = tables.tables[number];
        int width = states(number);
        auto mean = [&](const double* entries) { return std::inner_product(values, values + width, entries, 0.0); };
        slopes_.resize(width), point_.resize(width);
        for (int at = 0; at < width; at++) slopes_[at] = sign * values[at];
        for (int cell = 0; cell < length(table.centre); cell += width, out++) {
            int index = table.row_at.empty() ? -1 : table.row_at[cell];
            if (index < 0) {
                *out = mean(&table.centre[cell]);
                continue;
            }
            const Row& row = tables.rows[index];
            if (row.boxed) {
                row.write_best(slopes_.data(), point_.data(), order_), *out = mean(point_.data());
            } else {
                double most = -INF;
                for (int vertex = 0; vertex < row.count; vertex++)
                    most = std::max(most, row.worth(vertex, slopes_.data()));
                *out = row.mass > 0 ? mean(row.data) + row.mass * sign * most : sign * most;
            }
            clock_.spend(row.mass > 0 ? 2.0 * width : double(row.count) * width);
        }
        clock_.spend(20.0 + length(table.centre));
    }

  private:
    Clock& clock_;
    vector<double> slopes_, point_;
    vector<int> order_;
};

// The likelihoods whose entries keep within ratios of each other: entry i is at most `limit(i, j)` times entry j.
class Cone {
  public:
    Cone(int size, double limit) : size_(size), limits_(size * size, limit) {}

    // A limit of zero says that the entry is always zero.
    double limit(int one, int other) const { return limits_[one * size_ + other]; }

    void include_box(const double* low, const double* high) {
        for (int one = 0; one < size_; one++)
            for (int other = 0; other < size_ && high[one] > 0; other++) {
                double& own = limits_[one * size_ + other];
                own = one == other ? 1 : std::max(own, low[other] > 0 ? high[one] / low[other] : INF);
            }
    }

    void operator*=(const Cone& other) {
        for (int at = 0; at < length(limits_); at++)
            limits_[at] = limits_[at] == 0 || other.limits_[at] == 0 ? 0 : limits_[at] * other.limits_[at];
    }

    // Among them are all extreme rays. The tight limits of one connect its entries that are not zero, so these can
    // be set one by one, each as high or as low as the earlier ones allow.
    vector<vector<double>> rays(Clock& clock) const {
        vector<vector<double>> found, grown;
        bool bounded = std::count(limits_.begin(), limits_.end(), INF) == 0 && limit(0, 0) > 0;
        for (int first = 0; first < (bounded ? 1 : size_); first++)
            if (limit(first, first) > 0) found.emplace_back(size_, UNSET)[first] = 1;
        for (int count = 1; count < size_; count++, found.swap(grown)) {
            grown.clear();
            for (const vector<double>& ray : found)
                for (int next = 0; next < size_; next++) {
                    if (ray[next] != UNSET) continue;
                    double least = 0, most = INF;
                    for (int at = 0; at < size_; at++) {
                        if (ray[at] > 0) least = std::max(least, ray[at] / limit(at, next));
                        if (ray[at] != UNSET && limit(next, at) < INF) most = std::min(most, limit(next, at) * ray[at]);
                    }
                    for (double value : {least, most})
                        if (value < INF) grown.emplace_back(ray)[next] = value;
                }
            std::sort(grown.begin(), grown.end()), grown.erase(std::unique(grown.begin(), grown.end()), grown.end());
            clock.spend(400.0 * length(found) * (size_ - count));
        }
        return found;
    }

  private:
    static constexpr double UNSET = -1;
    int size_;
    vector<double> limits_;
};

// Bounds a posterior. What lies below the path from the root to the target is reduced to cones of likelihoods, from
// a depth that doubles each time. Along the path, backward induction is exact.
class Cones : public Method {
  public:
    Forest forest;

    Cones(const Query& query, Goal& goal) : forest(query.tables, MOST_STATES, clock), goal_(goal) {
        for (int table = 0; table < length(forest.parents); table++)
            if (query.tables.tables[table].has_variable() && query.tables.tables[table].variable == query.targets[0])
                path_ = {table};
        while (forest.fits && forest.parents[path_.back()] >= 0) path_.push_back(forest.parents[path_.back()]);
    }

    // First the neighbourhood grows, and then the number of steps near the target that keep all extreme rays.
    void advance(double) override {
        double bound = 0;
        within_range([&] { bound = least_level(); });
        goal_.prove(std::max(bound, goal_.best));
        bool deep = depth_ > length(forest.parents) || (depth_ >= 32 && bound < 1 + goal_.objective.least() - 1e-6 &&
                                                        bound > last_ - 1e-3 * (bound - goal_.best));
        if (deep && sharp_) done_ = !could_keep_more_, exact_steps_++;
        sharp_ |= deep, depth_ *= deep ? 1 : 2, last_ = deep ? -INF : bound;
    }

    bool exhausted() const override { return done_; }

    bool audit(double level, uint64_t seed) override {
        Random random(seed);
        depth_ = 1 + random.below(5), exact_steps_ = random.below(4), sharp_ = random.below(2);
        return least_level() <= level;
    }

  private:
    static constexpr int MOST_STATES = 6, MOST_RAYS = 2000;
    static constexpr double ROUNDING = 1e-11;
    struct Box {
        vector<double> low, high;
    };
    Goal& goal_;
    vector<int> path_;  // from the target up
    Hull hull_{clock};
    int depth_ = 8, exact_steps_ = 1;
    bool sharp_ = false;  // whether the box of a variable's findings stays apart from its cone
    bool could_keep_more_ = false;
    double last_ = INF;
    bool done_ = false;

    Box box_of(int table, const double* values) {
        Box box{vector<double>(forest.rows(table)), vector<double>(forest.rows(table))};
        forest.write_means(table, values, -1, box.low.data()), forest.write_means(table, values, 1, box.high.data());
        return box;
    }

    // What lies below a table: the exact box of its observed children, and the others.
    Box findings(int table, int skipped, vector<int>& hidden) {
        Box box{vector<double>(forest.states(table), 1), vector<double>(forest.states(table), 1)};
        hidden.clear();
        for (int child : forest.children[table]) {
            if (forest.states(child) > 1 && child != skipped) hidden.push_back(child);
            if (double one = 1; forest.states(child) == 1) multiply(box, box_of(child, &one));
        }
        return box;
    }

    static void multiply(Box& box, const Box& other) {
        double largest = 0;
        for (int at = 0; at < length(box.low); at++)
            box.low[at] *= other.low[at], largest = std::max(largest, box.high[at] *= other.high[at]);
        for (int at = 0; at < length(box.low) && largest > 0; at++) box.low[at] /= largest, box.high[at] /= largest;
    }

    static Cone cone_of(const Box& box) {
        Cone cone(length(box.low), 0);
        return cone.include_box(box.low.data(), box.high.data()), cone;
    }

    // Calls `use` with each corner of a box, times a ray.
    template <class Use>
    void each_corner(const Box& box, const double* ray, Use use) {
        double values[MOST_STATES];
        int size = length(box.low), flat = 0;
        for (int at = 0; at < size; at++) flat |= (box.low[at] == box.high[at] || ray[at] == 0) << at;
        for (int corner = 0; corner < 1 << size; corner++) {
            if (corner & flat) continue;
            for (int at = 0; at < size; at++) values[at] = ray[at] * (corner >> at & 1 ? box.high : box.low)[at];
            use(values), clock.spend(100);
        }
    }

    // Of what these tables, and those below them down to the depth, say about their parent. Anything may lie deeper.
    Cone cone_below(const vector<int>& tops, int states) {
        struct Entry {
            int table, above, depth;
            Cone cone;
            Box seen;
        };
        vector<Entry> entries{{-1, -1, 0, {states, 1}, {}}};
        vector<int> hidden = tops;
        for (int at = 0; at < length(entries); at++) {
            if (at) entries[at].seen = findings(entries[at].table, -1, hidden);
            if (entries[at].depth < depth_)
                for (int child : hidden)
                    entries.push_back({child, at, entries[at].depth + 1, {forest.states(child), 1}, {}});
            else if (!hidden.empty())
                entries[at].cone *= Cone(forest.states(entries[at].table), INF);
        }
        for (int at = length(entries) - 1; at > 0; at--) {
            Entry& entry = entries[at];
            if (!sharp_)
                entry.cone *= cone_of(entry.seen), entry.seen.low.assign(entry.seen.low.size(), 1),
                    entry.seen.high = entry.seen.low;
            Cone passed(forest.rows(entry.table), 0);
            for (const vector<double>& ray : entry.cone.rays(clock))
                each_corner(entry.seen, ray.data(), [&](const double* values) {
                    Box box = box_of(entry.table, values);
                    passed.include_box(box.low.data(), box.high.data());
                });
            entries[entry.above].cone *= passed;
        }
        return entries[0].cone;
    }

    // A box that holds a multiple of each ray.
    Box box_around(const Cone& cone, int states) {
        Box box{vector<double>(states, INF), vector<double>(states, 0)};
        for (const vector<double>& ray : cone.rays(clock)) {
            double sum = std::accumulate(ray.begin(), ray.end(), 0.0);
            for (int at = 0; at < states; at++)
                box.low[at] = std::min(box.low[at], ray[at] / sum),
                box.high[at] = std::max(box.high[at], ray[at] / sum);
        }
        for (int at = 0; at < states; at++) box.low[at] = std::min(box.low[at], box.high[at]);
        return box;
    }

    vector<double> extreme_rays(const vector<double>& points, int size) {
        if (points.empty()) return {};
        vector<signed char> signs(size);
        vector<double> rays;
        for (int kept : hull_.prune(points.data(), length(points) / size, size, signs.data(), true)) {
            const double *first = &points[size_t(kept) * size], largest = *std::max_element(first, first + size);
            for (int at = 0; at < size && largest > 0; at++) rays.push_back(first[at] / largest);
        }
        return rays;
    }

    // Boxes that together hold a multiple of all that these tables say about their parent. So many steps down a
    // plain chain lose nothing.
    vector<Box> boxes_below(const vector<int>& tops, int states, int steps) {
        vector<Box> boxes;
        if (tops.size() != 1 || !steps) {
            for (const vector<double>& ray : cone_below(tops, states).rays(clock)) boxes.push_back({ray, ray});
            return could_keep_more_ = tops.size() == 1, boxes;
        }
        vector<int> hidden;
        Box seen = findings(tops[0], -1, hidden);
        int size = forest.states(tops[0]);
        vector<double> points, ones(size, 1);
        for (Box& box : boxes_below(hidden, size, steps - 1)) {
            multiply(box, seen);
            each_corner(box, ones.data(),
                        [&](const double* values) { points.insert(points.end(), values, values + size); });
        }
        // Pruning pays only if another step multiplies the rays.
        if (steps < exact_steps_) points = extreme_rays(points, size);
        could_keep_more_ &= length(points) < (steps < exact_steps_ ? 1 : 20) * MOST_RAYS * size && steps < 100;
        for (size_t at = 0; at < points.size(); at += size) boxes.push_back(box_of(tops[0], &points[at]));
        return boxes;
    }

    // Whether some model beats the level, if the target's likelihood is in the box and the others' are in `sides`.
    bool beaten(double level, const Box& first, const vector<Box>& sides) {
        double values[MOST_STATES], means[MOST_STATES];
        vector<double> weights = goal_.objective.weights(level);
        for (int at = 0; at < length(weights); at++)
            means[at] = weights[at] * (weights[at] > 0 ? first.high : first.low)[at];
        for (int step = 0; step < length(sides); step++) {
            int states = forest.states(path_[step]);
            for (int at = 0; at < states; at++)
                values[at] = means[at] * (means[at] > 0 ? sides[step].high : sides[step].low)[at];
            auto [least, most] = std::minmax_element(values, values + states);
            if (*most <= 0 || *least > 0) return *most > 0;
            double scale = std::max(*most, -*least);
            for (int at = 0; at < states; at++) values[at] /= scale;
            forest.write_means(path_[step], values, 1, means);
        }
        return *std::max_element(means, means + forest.rows(path_[sides.size() - 1])) > 0;
    }

    double least_level() {
        vector<Box> sides, firsts;
        vector<int> hidden;
        for (int step = 0; step < std::min(length(path_), 2 * depth_); step++) {
            sides.push_back(findings(path_[step], step ? path_[step - 1] : -1, hidden));
            int states = forest.states(path_[step]);
            if (!step) firsts = boxes_below(hidden, states, exact_steps_);
            if (step && !hidden.empty()) multiply(sides.back(), box_around(cone_below(hidden, states), states));
        }
        double level = std::max(goal_.objective.least(), goal_.best + 0.5 * goal_.tolerance()),
               top = 1 + goal_.objective.least();
        for (int at = 0, count = length(firsts); at < count; at++) {
            const Box& first =
                firsts[size_t(at) * 2147483647 % count];  // a prime scatters them, so a high one comes early
            if (!beaten(level, first, sides)) continue;
            double beatable = level;
            level = top;
            for (int round = 0; round < 1000 && level - beatable > 1e-7 * std::abs(level); round++) {
                double middle = (beatable + level) / 2;
                (beaten(middle, first, sides) ? beatable : level) = middle;
            }
        }
        return level + ROUNDING * std::abs(level);
    }
};

bool same_table(const Packed& one, const Packed& other) {
    return one.form() == other.form() && one.rows() == other.rows() && one.size() == other.size() &&
           !std::memcmp(one.data(), other.data(), one.size() * sizeof(double));
}

}  // namespace

std::unique_ptr<Method> cones(const Query& query, Goal& goal) {
    if (goal.objective.kind != POSTERIOR || query.targets.size() != 1) return nullptr;
    auto made = std::make_unique<Cones>(query, goal);
    return made->forest.fits ? std::move(made) : nullptr;
}

// Without evidence: the two ends for each state of each variable, by backward induction. It stops where the values
// have become constant, and a run of equal tables is passed only once for all its variables.
EXPORT int forest_marginals(const Limit* limit, const Variables* variables, int most_states, double* out) {
    Clock clock;
    return guarded(clock, limit, false, [&] {
        Network network = variables->read();
        Tables tables(network, {}, false, clock);
        Forest forest(tables, most_states, clock);
        if (!forest.fits) throw Failure{UNFIT};
        vector<vector<double>> passed(network.nodes.size());  // by state and end: the values above the run
        vector<int> above(passed.size());
        vector<double> values(most_states), means(most_states);
        for (int table = 0; table < length(passed); table++) {
            int states = forest.states(table), rows = forest.rows(table), parent = forest.parents[table];
            bool in_run = parent >= 0 && rows == states && same_table(network.nodes[table], network.nodes[parent]);
            above[table] = in_run ? above[parent] : parent, passed[table].resize(2 * states * rows);
            for (int end = 0; end < 2 * states; end++) {
                double sign = end % 2 ? 1 : -1, *own = &passed[table][end * rows];
                for (int at = 0; at < states; at++)
                    values[at] = in_run ? passed[parent][end * rows + at] : at == end / 2;
                forest.write_means(table, values.data(), sign, own), std::copy_n(own, rows, values.begin());
                for (int next = above[table]; next >= 0; next = forest.parents[next], values.swap(means)) {
                    auto [least, most] = std::minmax_element(values.begin(), values.begin() + forest.states(next));
                    if (*most - *least <= 1e-12 * *least) break;
                    forest.write_means(next, values.data(), sign, means.data());
                }
                *out++ = std::min(values[0], 1.0);
            }
        }
    });
}
