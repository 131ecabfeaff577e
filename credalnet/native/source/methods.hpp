// The methods that a search can give turns to. Each is compiled on its own.
#pragma once

#include "goal.hpp"
#include "query.hpp"

class Evaluator;

// First-order bounds around the best model, on the junction tree. They suit narrow sets.
std::unique_ptr<Method> perturbation(Query& query, Goal& goal, Progress& progress, uint64_t seed);

// Backward induction on a relaxation, which suits wide sets and needs no tree. If `wide`, in weights.
std::unique_ptr<Method> induction(Query& query, Goal& goal, Evaluator& evaluator, Progress& progress, uint64_t seed,
                                  bool wide);

// Vertex combination, which is exact or nothing. Null unless all vertices can be listed.
std::unique_ptr<Method> combination(const Query& query, Goal& goal);

// Cones of likelihoods. Null unless the query is a posterior in a chain or a tree of variables with few states.
std::unique_ptr<Method> cones(const Query& query, Goal& goal);

// Finds models, and proves nothing.
std::unique_ptr<Method> restarts(const Query& query, Goal& goal, Evaluator& evaluator, uint64_t seed);
