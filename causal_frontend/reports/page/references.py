"""The works that a paragraph of methods may cite, each under the words by which it is cited."""

REFERENCES = {
    "Balke and Pearl 1997": (
        "Balke A, Pearl J (1997). Bounds on treatment effects from studies with imperfect compliance. "
        "Journal of the American Statistical Association 92(439), 1171–1176."
    ),
    "Binder 1983": (
        "Binder DA (1983). On the variances of asymptotically normal estimators from complex surveys. "
        "International Statistical Review 51(3), 279–292."
    ),
    "Chernozhukov et al. 2013": (
        "Chernozhukov V, Lee S, Rosen AM (2013). Intersection bounds: estimation and inference. Econometrica"
        " 81(2), 667–737."
    ),
    "Chernozhukov et al. 2018": (
        "Chernozhukov V, Chetverikov D, Demirer M, Duflo E, Hansen C, Newey W, Robins J (2018). "
        "Double/debiased machine learning for treatment and structural parameters. The Econometrics Journal "
        "21(1), C1–C68."
    ),
    "Clopper and Pearson 1934": (
        "Clopper CJ, Pearson ES (1934). The use of confidence or fiducial limits illustrated in the case of "
        "the binomial. Biometrika 26(4), 404–413."
    ),
    "Dorn et al. 2025": (
        "Dorn J, Guo K, Kallus N (2025). Doubly-valid/doubly-sharp sensitivity analysis for causal inference"
        " with unmeasured confounding. Journal of the American Statistical Association 120(549), 331–342."
    ),
    "Hong and Li 2018": (
        "Hong H, Li J (2018). The numerical delta method. Journal of Econometrics 206(2), 379–394."
    ),
    "Ji et al. 2023": (
        "Ji W, Lei L, Spector A (2023). Model-agnostic covariate-assisted inference on partially identified "
        "causal effects. arXiv:2310.08115."
    ),
    "Robins et al. 1994": (
        "Robins JM, Rotnitzky A, Zhao LP (1994). Estimation of regression coefficients when some regressors "
        "are not always observed. Journal of the American Statistical Association 89(427), 846–866."
    ),
    "Tan 2006": (
        "Tan Z (2006). A distributional approach for causal inference using propensity scores. Journal of "
        "the American Statistical Association 101(476), 1619–1637."
    ),
    "VanderWeele and Ding 2017": (
        "VanderWeele TJ, Ding P (2017). Sensitivity analysis in observational research: introducing the "
        "E-value. Annals of Internal Medicine 167(4), 268–274."
    ),
    "Zaffalon et al. 2024": (
        "Zaffalon M, Antonucci A, Cabañas R, Huber D, Azzimonti D (2024). Efficient computation of "
        "counterfactual bounds. International Journal of Approximate Reasoning, 109111."
    ),
}
