"""Formula text: splitting off group terms, and making sure that it cannot run code."""

import ast
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayespred.errors import ModelError
from bayespred.specification.structure import suggestion

_NUMPY = {"log": np.log, "log10": np.log10, "exp": np.exp, "sqrt": np.sqrt}
FUNCTIONS = ("C", "I", "bs", "center", "poly", "scale", *_NUMPY)
_SYNTAX = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Call, ast.Name, ast.Constant, ast.keyword),
    *(ast.Load, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.MatMult, ast.USub),
)
_QUOTED = re.compile(r"`([^`]+)`")
_GROUP = re.compile(r"\(([^|]+)\|(?:(\w*)\|)?([^|]+)\)")


class GroupTerm(NamedTuple):
    """`(expression | column)`. Terms with the same column and `tag` are correlated."""

    expression: str
    column: str
    tag: str | None
    correlated: bool


class Formula(NamedTuple):
    common: str
    groups: tuple[GroupTerm, ...]


def columns_in(expression: str) -> list[str]:
    """The columns an expression uses. Anything but columns, numbers and FUNCTIONS is refused."""
    quoted: dict[str, str] = {}

    def placeholder(match: re.Match) -> str:
        quoted[name := f"_quoted_{len(quoted)}_"] = match[1]
        return name

    plain = _QUOTED.sub(placeholder, expression).replace(":", "@").strip()
    try:
        nodes = list(ast.walk(ast.parse(plain, mode="eval")))
    except (SyntaxError, ValueError, RecursionError):
        nodes = [ast.Pass()]
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    powers = [node.right for node in nodes if isinstance(getattr(node, "op", None), ast.Pow)]  # type: ignore[attr-defined]
    if (
        "#" in plain
        or not all(isinstance(node, _SYNTAX) for node in nodes)
        or not all(getattr(function, "id", None) in FUNCTIONS for function in called)
        or any(isinstance(node, ast.Constant) and isinstance(node.value, str) for node in nodes)
        or any(isinstance(power, ast.BinOp) for power in powers)
    ):
        raise ModelError(
            f"Cannot use the formula {expression!r}. Give the right-hand side only, from column "
            "names (in `backticks` if they hold spaces or dots), numbers, + - * : and the "
            f"functions {', '.join(FUNCTIONS)}; write a power as I(x**2) and a group as (1|id)."
        )
    names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
    return list(dict.fromkeys(quoted.get(name, name) for name in names))


def _summands(text: str) -> list[str]:
    pieces, depth, quoted = [""], 0, False
    for character in text:
        quoted ^= character == "`"
        depth += 0 if quoted else {"(": 1, ")": -1}.get(character, 0)
        if character == "+" and depth == 0 and not quoted:
            pieces.append("")
        else:
            pieces[-1] += character
    return [piece.strip() for piece in pieces]


def parse_formula(text: Any) -> Formula:
    if not isinstance(text, str) or not text.strip():
        raise ModelError(f'A formula is text such as "temperature + (1|id)", not {text!r}.')
    common, groups = [], []
    for piece in _summands(text.strip().removeprefix("~")):
        if match := _GROUP.fullmatch(piece):
            expression, tag, column = match[1].strip(), match[2], match[3].strip()
            columns_in(expression)
            if columns_in(column) != [column.strip("`")]:
                raise ModelError(f"The group in {piece!r} must be one column. Make one that is.")
            groups.append(GroupTerm(expression, column.strip("`"), tag or None, tag != ""))
        else:
            common.append(piece)
    if len({group.column for group in groups}) < len(groups):
        raise ModelError(
            f"{text!r} has two terms for one group. Write (x|id), or (x||id) for no correlation."
        )
    columns_in(expression := " + ".join(common) if common else "1")
    return Formula(expression, tuple(groups))


def usable_columns(frame: pd.DataFrame, names: list[str], where: str) -> pd.DataFrame:
    """Those columns of `frame`, if they exist and have no gaps."""
    for name in names:
        if name == "lost":
            raise ModelError(f"{where} uses 'lost', which is the outcome. Use a covariate.")
        if name not in frame:
            raise ModelError(
                f"{where} uses {name!r}, which is no column. {suggestion(name, frame)}"
            )
        if (gaps := frame[name].isna()).any():
            raise ModelError(
                f"{where} uses {name!r}, which is missing in {gaps.sum()} rows. Fill it in, or "
                f"leave them out with trials.subset(trials.frame[{name!r}].notna())."
            )
    return frame[names]


class Terms:
    """The columns of the design matrix that an expression makes, fixed by the data it first saw."""

    def __init__(self, expression: str, frame: pd.DataFrame) -> None:
        import formulae  # slow to import, and most models have no formula

        self._where, self.columns = f"The formula {expression!r}", columns_in(expression)
        data = self._plain(frame)
        self.factors = [
            name
            for name in self.columns
            if data[name].dtype.kind not in "iuf"
            or re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*\)", expression)
        ]
        try:
            with np.errstate(all="ignore"):
                self._matrix = formulae.design_matrices(
                    expression,
                    data,
                    na_action="error",
                    env=formulae.environment.Environment([]),
                    extra_namespace=_NUMPY,
                ).common
            self.names = [str(name) for name in self._matrix.as_dataframe().columns]
        except Exception as error:  # formulae has no error class of its own
            raise ModelError(
                f"{self._where} cannot be built from these trials ({error}). Check that its "
                "functions get numbers, and that each factor has two levels or more."
            ) from None

    def _plain(self, frame: pd.DataFrame) -> pd.DataFrame:
        data = usable_columns(frame, self.columns, self._where).reset_index(drop=True)
        for name in self.columns:
            if data[name].dtype.kind in "iuf":
                data[name] = data[name].to_numpy(getattr(data[name].dtype, "numpy_dtype", None))
            elif isinstance(data[name].dtype, pd.CategoricalDtype):
                # Its order is the user's choice of reference level.
                levels = data[name].cat.remove_unused_categories().cat.categories.astype(str)
                data[name] = pd.Categorical(data[name].astype(str), levels, ordered=True)
            else:
                data[name] = data[name].astype(str).astype(object)
        return data if self.columns else pd.DataFrame({"row": range(len(frame))})

    def __call__(self, frame: pd.DataFrame) -> np.ndarray:
        data = self._plain(frame)
        if not self.columns:
            return np.ones((len(frame), 1))
        try:
            with np.errstate(all="ignore"):
                matrix = np.asarray(self._matrix.evaluate_new_data(data).design_matrix, float)
        except Exception as error:
            raise ModelError(
                f"{self._where} cannot take these values ({error}). Use levels that were fitted, "
                "and numbers where the trials had numbers."
            ) from None
        if not np.isfinite(matrix).all():
            raise ModelError(f"{self._where} is not finite in every row. Check logs and roots.")
        return matrix.reshape(len(frame), -1)
