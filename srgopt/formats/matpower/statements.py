"""The statements of a MATPOWER case file: assignments, `if`, and MATPOWER's column names.

Any other statement is refused, because skipping it could change the case.
"""

import numpy as np

from srgopt.formats.matpower.expressions import Expressions, Value, numeric, scalar
from srgopt.formats.matpower.tokens import NotUnderstoodError, Tokens
from srgopt.system.errors import InputError


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What each of MATPOWER's idx_* functions returns, in the order of its outputs.
COLUMN_NAMES = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
_BLOCKS = ("if", "for", "while", "switch", "try")
_ENDS = ("end", "endif", "endfunction")


def read_fields(text: str, file: str) -> dict[str, Value]:
    """The fields of the case that the text builds, such as "bus" or "reserves.zones"."""
    script = _Script(Tokens(text))
    try:
        return script.run()
    except NotUnderstoodError as error:
        cause = str(error)
    except RecursionError:
        cause = "this is nested too deeply"
    line = script.tokens.line
    quoted = " ".join(text.split("\n", line)[line - 1].split())[:80]
    raise InputError.at(file, f"line {line}", f"cannot read `{quoted}`: {cause}")


class _Script:
    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.expressions = Expressions(tokens)
        self.variables = self.expressions.variables

    def run(self) -> dict[str, Value]:
        self._skip_separators()
        outputs = self._header() if self.tokens.accept("function") else ["mpc"]
        if outputs == ["chgtab"]:
            raise NotUnderstoodError("this file is a table of changes to a case, not a case")
        self._statements()
        self.tokens.accept("return")
        self._skip_separators()
        self.tokens.accept(*_ENDS)
        self._skip_separators()
        if self.tokens.current.kind != "eof":
            raise self.tokens.unexpected("the end of the file")
        if len(outputs) > 1:  # Version 1 of the format returns each table by itself.
            return {name: self.variables[name] for name in outputs if name in self.variables}
        prefix = f"{outputs[0]}."
        fields = self.variables.items()
        return {name.removeprefix(prefix): x for name, x in fields if name.startswith(prefix)}

    def _header(self) -> list[str]:
        outputs = self._names() if self.tokens.current.text == "[" else [self.tokens.name()]
        self.tokens.expect("=")
        # Exporters put the file's name here, whether or not it is a valid function name.
        while self.tokens.current.text not in ("\n", ";", ",", ""):
            self.tokens.take()
        return outputs

    def _names(self) -> list[str]:
        self.tokens.expect("[")
        names: list[str] = []
        while not (names and self.tokens.accept("]")):
            names.append("~" if self.tokens.accept("~") else self.tokens.name())
            self.tokens.accept(",")
        return names

    def _skip_separators(self) -> None:
        while self.tokens.accept(";", ",", "\n"):
            pass

    def _statements(self) -> None:
        tokens = self.tokens
        self._skip_separators()
        while tokens.current.text not in ("", "else", "return", *_ENDS):
            if tokens.accept("if"):
                self._conditional()
            elif tokens.accept("define_constants"):
                for columns in COLUMN_NAMES.values():
                    self.variables.update({name: scalar(float(n)) for name, n in columns.items()})
            elif tokens.current.text == "[":
                self._column_names()
            else:
                self._assignment()
            if tokens.current.text not in ("", ";", ",", "\n"):
                raise tokens.unexpected("the end of the statement")
            self._skip_separators()

    def _column_names(self) -> None:
        names = self._names()
        self.tokens.expect("=")
        function = self.tokens.name()
        if len(names) > len(COLUMN_NAMES.get(function, ())):
            raise NotUnderstoodError(f"only {', '.join(COLUMN_NAMES)} can set several names")
        for name, number in zip(names, COLUMN_NAMES[function].values(), strict=False):
            self.variables[name] = scalar(float(number))

    def _assignment(self) -> None:
        tokens = self.tokens
        name = tokens.name()
        if tokens.accept("="):
            if any(known.startswith(f"{name}.") for known in self.variables):
                raise NotUnderstoodError("a whole structure cannot be replaced")
            self.variables[name] = self.expressions.evaluate()
            return
        if name not in self.variables or tokens.current.text != "(":
            raise NotUnderstoodError("only assignments and `if` are supported")
        matrix = numeric(self.variables[name]).copy()
        self.expressions.spend(matrix.size)
        block = self.expressions.subscripts(matrix)
        tokens.expect("=")
        value, shape = numeric(self.expressions.evaluate()), matrix[block].shape
        if value.size != 1 and sorted(value.shape) == sorted(shape) and 1 in shape:
            value = value.reshape(shape)
        if value.size != 1 and value.shape != shape:
            raise NotUnderstoodError("the sizes of the two sides do not agree")
        matrix[block] = value
        self.variables[name] = matrix

    def _conditional(self) -> None:
        condition = numeric(self.expressions.evaluate())
        if np.isnan(condition).any():
            raise NotUnderstoodError("the condition is NaN")
        holds = bool(condition.size and condition.all())
        (self._statements if holds else self._skip_branch)()
        if self.tokens.accept("else"):
            (self._skip_branch if holds else self._statements)()
        if not self.tokens.accept("end", "endif"):
            raise self.tokens.unexpected('"end"')

    def _skip_branch(self) -> None:
        """Move to the `else` or `end` of a branch that is not taken."""
        blocks = brackets = 0
        while (text := self.tokens.current.text) != "":
            brackets += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
            if brackets == 0:
                if blocks == 0 and text in ("else", "elseif", *_ENDS):
                    return
                blocks += (text in _BLOCKS) - (text in _ENDS)
            self.tokens.take()
