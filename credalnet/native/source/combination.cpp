// Vertex combination for a network's search, and for the general problems of credalnet/engine.
#include "combiner.hpp"
#include "exports.hpp"
#include "methods.hpp"

namespace {

class Combination : public Method {
  public:
    Combination(const Query& query, Goal& goal) : query_(query), tables_(query.tables), goal_(goal) {}

    // It has nothing to show before its end, so it takes only steps that fit into a turn.
    void advance(double work) override {
        double budget = work - clock.work;
        if (!combiner_) open();
        if (combiner_->reduce(budget, 2 * budget, work)) finish();
        clock.work = std::max(clock.work, work);
    }

    bool exhausted() const override { return done_; }

    // The longer it has taken, the less likely it is to end.
    double lag() const override { return clock.work / 1e7; }

  private:
    const Query& query_;
    const Tables& tables_;
    Goal& goal_;
    std::unique_ptr<Combiner> combiner_;
    bool done_ = false;

    bool is_ratio() const { return goal_.objective.kind == POSTERIOR; }
    double direction() const { return goal_.objective.least() < 0 ? -1 : 1; }

    // Variables count from 1 here, after SIDE.
    static Scope shifted(Scope scope) {
        for (int& variable : scope) variable++;
        return scope;
    }

    void open() {
        vector<TableSet> sets(1);
        sets[0].scope = shifted(query_.targets), sets[0].scope.push_back(SIDE);
        for (double value : goal_.objective.values) {
            sets[0].base.push_back(std::abs(value));
            if (is_ratio()) sets[0].base.push_back(1 - std::abs(value));
        }
        for (const Table& table : tables_.tables) sets.push_back(set_of(table));
        vector<double> sides{direction(), -direction()};
        sides.resize(1 + is_ratio());
        vector<int> sizes{length(sides)};
        sizes.insert(sizes.end(), tables_.sizes.begin(), tables_.sizes.end());
        combiner_ = std::make_unique<Combiner>(sizes, is_ratio(), sides, std::move(sets), length(tables_.rows), clock);
        combiner_->merger.most_cells /= 4;  // the other methods need memory too
    }

    TableSet set_of(const Table& table) {
        TableSet set{shifted(table.scope), {}, 0, table.centre, {}};
        if (table.has_variable()) set.heads = {table.variable + 1};
        for (int index = table.first_row; index < table.end_row; index++) {
            const Row& row = tables_.rows[index];
            if (!goal_.settled.empty() && goal_.settled[index] >= 0) {
                row.write_vertex(goal_.settled[index], &set.base[row.cell]);
                continue;
            }
            Options choice{row.cell / row.width, row.count, index, vector<double>(size_t(row.count) * row.width)};
            for (int vertex = 0; vertex < row.count; vertex++)
                row.write_vertex(vertex, &choice.points[size_t(vertex) * row.width]);
            std::fill_n(&set.base[row.cell], row.width, 0.0), clock.spend(100.0 + length(choice.points));
            set.choices.push_back(std::move(choice));
        }
        if (!set.choices.empty() && table.width < length(table.centre))
            set.row_axes = length(set.scope) - table.has_variable();
        return set;
    }

    void finish() {
        double totals[2], score = goal_.objective.least();
        Choice choice{goal_.settled, {}};
        choice.picks.resize(tables_.rows.size());
        if (combiner_->finish(totals, choice.picks.data()))
            score = direction() * totals[0] / (is_ratio() ? totals[0] + totals[1] : 1), goal_.offer(score, choice);
        goal_.prove(std::max(goal_.best, score + 1e-11 * std::abs(score))), done_ = true;
    }
};

// credalnet/engine/combine.py writes and reads tables as one run of numbers.
class Numbers {
  public:
    explicit Numbers(const double* next) : next_(next) {}

    double number() { return *next_++; }
    int whole() { return int(number()); }

    template <class Item>
    vector<Item> list() {
        size_t count = size_t(number());
        return next_ += count, vector<Item>(next_ - count, next_);
    }

  private:
    const double* next_;
};

struct Combining {
    Clock clock;
    std::unique_ptr<Combiner> combiner;
    vector<double> written;
    int given = 0;

    template <class Item>
    void write(const vector<Item>& items) {
        written.push_back(length(items)), written.insert(written.end(), items.begin(), items.end());
    }

    // The given choices behind a source, and then their vertices for each of its own.
    void write_source(int source, int count) {
        vector<int> choices, picks;
        for (int vertex = 0; vertex < count; vertex++)
            combiner->merger.unfold(source, vertex, [&](int choice, int pick) {
                if (!vertex) choices.push_back(choice);
                picks.push_back(pick), clock.spend(20);
            });
        write(choices), write(picks);
    }
};

}  // namespace

std::unique_ptr<Method> combination(const Query& query, Goal& goal) {
    double cells = 0;
    for (const Row& row : query.tables.rows) cells += double(row.count) * row.width;
    return query.tables.boxed_cells || cells > 4e6 ? nullptr : std::make_unique<Combination>(query, goal);
}

EXPORT int open_combination(const Limit* limit, const double* problem, int ratio, const double* sides,
                            Combining** out) {
    auto made = std::make_unique<Combining>();
    int status = guarded(made->clock, limit, false, [&] {
        Numbers numbers(problem);
        vector<int> sizes = numbers.list<int>();
        vector<TableSet> tables(made->given = numbers.whole());
        vector<double> program_costs;
        int choices = 0;
        for (TableSet& table : tables) {
            program_costs.push_back(numbers.number()), table.opaque = program_costs.back() > 0;
            table.row_axes = numbers.whole(), table.scope = numbers.list<int>(), table.heads = numbers.list<int>();
            vector<int> rows = numbers.list<int>(), counts = numbers.list<int>();
            int width = numbers.whole();
            table.base = numbers.list<double>();
            vector<double> points = numbers.list<double>();  // padded to the same count
            for (int at = 0; at < length(rows); at++) {
                auto first = points.begin() + at * (points.size() / rows.size());
                table.choices.push_back({rows[at], counts[at], choices++, {first, first + size_t(counts[at]) * width}});
            }
        }
        vector<double> signs(sides, sides + sizes[SIDE]);
        made->combiner = std::make_unique<Combiner>(sizes, ratio, signs, std::move(tables), choices, made->clock);
        made->combiner->program_costs = program_costs;
    });
    if (status == DONE) *out = made.release();
    return status;
}

EXPORT void close_combination(Combining* combining) { delete combining; }

// `outcome` gets the largest set, the last table or -1, the number of products that reach it, whether a best model
// was found, and its totals. Without programs in that table, `picks` gets the model.
EXPORT int run_combination(const Limit* limit, Combining* combining, double step, double finish, double* outcome,
                           int* picks) {
    Combiner& combiner = *combining->combiner;
    int status = guarded(combining->clock, limit, false, [&] {
        if (combiner.reduce(step, finish) && !combiner.tables[combiner.last]->opaque)
            outcome[3] = combiner.finish(outcome + 4, picks);
    });
    outcome[0] = combiner.largest, outcome[1] = combiner.last, outcome[2] = combiner.ending.products;
    return status;
}

EXPORT int read_product(const Limit* limit, Combining* combining, double product, double* gradient, int* picks) {
    return guarded(combining->clock, limit, false, [&] {
        combining->combiner->write_gradient(int64_t(product), gradient),
            combining->combiner->write_picks(int64_t(product), picks);
    });
}

// For each table that is left: its number and, unless it is a given one, its contents.
EXPORT int read_tables(const Limit* limit, Combining* combining, const double** out, size_t* count) {
    return guarded(combining->clock, limit, false, [&] {
        vector<double>& written = combining->written = {};
        for (int number = 0; number < int(combining->combiner->tables.size()); number++) {
            const std::optional<TableSet>& table = combining->combiner->tables[number];
            if (table) written.push_back(number);
            if (!table || number < combining->given) continue;
            written.push_back(table->row_axes), combining->write(table->scope), combining->write(table->heads);
            combining->write(table->base), combining->write_source(table->settled, 1),
                written.push_back(length(table->choices));
            for (const Options& choice : table->choices)
                written.push_back(choice.row), combining->write(choice.points),
                    combining->write_source(choice.source, choice.count);
        }
        *out = written.data(), *count = written.size();
    });
}
