"""Prints, as JSON, two tables that scikit-learn ships and what the usual libraries compute on them."""

import json
import sys

import numpy as np
import pandas as pd
import xgboost
from sklearn import datasets, linear_model, metrics
from statsmodels.stats.outliers_influence import variance_inflation_factor
from statsmodels.tools import add_constant

cancer = datasets.load_breast_cancer(as_frame=True).frame
diabetes = datasets.load_diabetes(as_frame=True, scaled=False).frame
features = list(cancer.columns[:-1])
label = cancer["target"]
cancer["id"] = np.arange(len(cancer))
cancer["patchy"] = cancer["mean radius"].where(cancer["id"] % 7 > 0)
cancer["coarse"] = cancer["mean texture"].round(-1)
weak = cancer[["mean texture", "mean smoothness", "mean radius"]]
# Rounded, so that there are ties.
cancer["score"] = linear_model.LogisticRegression().fit(weak, label).predict_proba(weak)[:, 1].round(2)
score = cancer["score"]


def statistics(name):
    column = cancer[name]
    x = column.dropna()
    row = {"feature": name, "total_count": len(column), "count": len(x), "null_count": column.isna().sum()}
    row |= {"na_ratio": column.isna().mean()}
    row |= x.agg(["min", "max", "mean", "var", "std", "sem", "skew", "kurtosis", "sum"]).to_dict()
    row |= {f"q{n}": x.quantile(n / 4) for n in (1, 2, 3)}
    for n in (2, 3, 4):
        row |= {f"moment_{n}": (x**n).mean(), f"sum_{n}": (x**n).sum()}
        row |= {f"central_moment_{n}": ((x - x.mean()) ** n).mean()}
    return row


def cut(column, by_frequency, count):
    if by_frequency:
        return pd.qcut(column, count, labels=False, retbins=True, duplicates="drop")
    return pd.cut(column, count, labels=False, retbins=True)


def woe(name, method):
    """The information value, and each row's weight of evidence."""
    bins, edges = cut(cancer[name], method == "quantile", 10)
    bins = bins.fillna(-1).astype(int)
    every_bin = sorted({*bins, *range(len(edges) - 1)})
    counts = pd.crosstab(bins, label).reindex(every_bin, fill_value=0).astype(float).replace(0, 0.5)
    shares = counts / counts.sum()
    weights = np.log(shares[1] / shares[0])
    return ((shares[1] - shares[0]) * weights).sum(), bins.map(weights)


def summary():
    fpr, tpr, _ = metrics.roc_curve(label, score)
    row = {"total": len(label), "positive": label.sum(), "negative": (1 - label).sum()}
    row |= {"auc": metrics.roc_auc_score(label, score), "ks": (tpr - fpr).max()}
    return [row | {"f1_score": metrics.f1_score(label, score >= 0.5)}]


def calling(called):
    return {
        "precision": metrics.precision_score(label, called, zero_division=np.nan),
        "recall": metrics.recall_score(label, called),
    }


def head():
    fpr, _, thresholds = metrics.roc_curve(label, score)
    for target in (0.001, 0.005, 0.01, 0.05, 0.1, 0.2):
        at = np.abs(fpr - target).argmin()
        yield {"threshold": thresholds[at], "fpr": fpr[at]} | calling(score >= thresholds[at])


def by_bucket(by_frequency):
    _, edges = cut(score, by_frequency, 10)
    bins = np.digitize(score, edges[1:-1])
    for index in reversed(range(len(edges) - 1)):
        own, called = bins == index, bins >= index
        row = calling(called)
        false_rate = called[label == 0].mean()
        yield row | {
            "start_value": score[own].min(),
            "end_value": score[own].max(),
            "positive": label[own].sum(),
            "negative": (1 - label[own]).sum(),
            "total": own.sum(),
            "distribution_of_positive": own[label == 1].mean(),
            "distribution_of_negative": own[label == 0].mean(),
            "avg_score": score[own].mean(),
            "false_positive_rate": false_rate,
            "f1_score": metrics.f1_score(label, called),
            "lift": row["precision"] / label.mean(),
            "cumulative_percent_of_positive": row["recall"],
            "cumulative_percent_of_negative": false_rate,
            "total_cumulative_percent": called.mean(),
            "ks": row["recall"] - false_rate,
        }


def bias(by_frequency):
    bins, edges = cut(score, by_frequency, 10)
    for index in range(len(edges) - 1):
        predicted, actual = score[bins == index].mean(), label[bins == index].mean()
        row = {"left_endpoint": edges[index], "right_endpoint": edges[index + 1]}
        yield row | {"avg_prediction": predicted, "avg_label": actual, "bias": abs(predicted - actual)}


def logistic(penalty):
    model = linear_model.LogisticRegression(C=1 / penalty, solver="newton-cholesky", tol=1e-10, max_iter=1000)
    return model.fit(cancer[features], label).predict_proba(cancer[features])[:, 1]


def ridge(penalty):
    inputs = diabetes.drop(columns="target")
    return linear_model.Ridge(alpha=penalty).fit(inputs, diabetes["target"]).predict(inputs)


def trees(table, names, arguments):
    """Trains on the first three quarters, and scores the predictions for the rest."""
    cut_at = len(table) * 3 // 4
    train, test = table[:cut_at], table[cut_at:]
    settings = {"objective": "binary:logistic", "max_bin": 10, "base_score": 0.5, "nthread": 1} | arguments
    rounds = settings.pop("num_boost_round", 10)
    model = xgboost.train(settings, xgboost.DMatrix(train[names], train["target"]), rounds)
    measure = metrics.roc_auc_score if table is cancer else metrics.root_mean_squared_error
    quality = measure(test["target"], model.predict(xgboost.DMatrix(test[names])))
    return {"arguments": arguments | {"features": names}, "quality": quality}


def plain(value):
    """JSON's types, with null for what is not finite."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, str | int):
        return value
    if isinstance(value, float | np.number):
        return float(value) if np.isfinite(value) else None
    return [plain(item) for item in value]


correlations = cancer[features].corr()
design = add_constant(cancer[features]).to_numpy()
binned = [*features, "patchy", "coarse"]
woes = {method: {name: woe(name, method) for name in binned} for method in ("quantile", "bucket")}
answers = {
    "cancer": cancer.to_dict("list"),
    "diabetes": diabetes.to_dict("list"),
    "features": features,
    "statistics": [statistics(name) for name in cancer.columns],
    "pearsonr": [
        {"feature": a, "other": b, "correlation": correlations[a][b]} for a in features for b in features
    ],
    "vif": [
        {"feature": name, "vif": variance_inflation_factor(design, index)}
        for index, name in enumerate(features, 1)
    ],
    "binned": binned,
    "iv": {method: [{"iv": iv} for iv, _ in found.values()] for method, found in woes.items()},
    "woe": {method: {name: rows for name, (_, rows) in found.items()} for method, found in woes.items()},
    "evaluation": {
        "summary": summary(),
        "head": head(),
        "equal_frequency": by_bucket(True),
        "equal_range": by_bucket(False),
    },
    "bias": {"equal_frequency": bias(True), "equal_width": bias(False)},
    "logistic": {str(penalty): logistic(penalty) for penalty in (0.01, 1, 100)},
    "ridge": {str(penalty): ridge(penalty) for penalty in (0, 1, 100)},
    "classifiers": [
        trees(cancer, features, {}),
        trees(cancer, features, {"tree_method": "exact", "max_depth": 3, "num_boost_round": 30}),
        trees(cancer, features, {"max_bin": 64, "lambda": 5, "alpha": 1, "gamma": 0.5, "max_leaves": 4}),
        trees(cancer, features, {"subsample": 0.8, "colsample_bytree": 0.5, "num_boost_round": 30}),
        trees(cancer, ["patchy", "worst texture", "worst concavity"], {"max_bin": 64, "max_depth": 3}),
    ],
    "regressor": trees(
        diabetes, list(diabetes.columns[:-1]), {"objective": "reg:squarederror", "max_depth": 3}
    ),
    "join": cancer[["id", "target"]].merge(cancer[["id", "score"]][::-3], on="id").to_dict("list"),
}
json.dump(plain(answers), sys.stdout)
