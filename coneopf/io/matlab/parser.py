"""Turn MATLAB text into a syntax tree, by recursive descent."""

import re
from collections.abc import Sequence

from coneopf.io.matlab.scanner import MAX_NESTING, LineError, Scanner, constant
from coneopf.io.matlab.syntax import (
    Assignment,
    Call,
    Conditional,
    Expression,
    Literal,
    Operation,
    Reference,
    Routine,
    Statement,
)

_PRECEDENCE = {
    symbol: level
    for level, symbols in enumerate(
        ["||", "&&", "|", "&", "< <= > >= == ~=", ":", "+ -", "* / .* ./"]
    )
    for symbol in symbols.split()
}
_PREFIXES = ("-", "+", "~")
_SEPARATORS = ("\n", ";", ",")
_BLOCK_ENDS = ("end", "endif", "endfunction", "else", "elseif", "function")
_LONE_COLON = re.compile(r":\s*[,)}]")
_HAS_OUTPUT = re.compile(r"\[|\w+[ \t]*=")


def parse(text: str) -> list[Routine]:
    """A file has several routines if others were pasted after its first."""
    return _Parser(text).routines()


class _Parser:
    def __init__(self, text: str) -> None:
        self.scanner = Scanner(text)
        self.depth = 0

    def routines(self) -> list[Routine]:
        routines: list[Routine] = []
        self._skip_separators()
        while not routines or self.scanner.token.kind != "eof":
            is_function = self._keyword("function")
            outputs = self._signature() if is_function else []
            routines.append(Routine(outputs, self._block()))
            token = self.scanner.token
            if is_function and self._keyword("end", "endfunction"):
                self._skip_separators()
            elif token.kind != "eof" and token.text != "function":
                raise LineError(token.line, f"unexpected {token.describe()}")
        return routines

    def _signature(self) -> list[str]:
        scanner, outputs = self.scanner, []
        if scanner.looking_at(_HAS_OUTPUT):
            outputs = self._names("]") if scanner.accept("[") else [scanner.advance().text]
            scanner.expect("=")
        scanner.expect("name")
        # Some tools write a file name such as my-case here, and MATLAB does not use it.
        while scanner.token.kind not in (*_SEPARATORS, "(", "eof") and not scanner.token.spaced:
            scanner.advance()
        if scanner.accept("("):
            self._names(")")
        return outputs

    def _names(self, closer: str) -> list[str]:
        names = []
        while not self.scanner.accept(closer):
            names.append("~" if self.scanner.accept("~") else self.scanner.expect("name").text)
            self.scanner.accept(",")
        return names

    def _block(self) -> list[Statement]:
        scanner, statements = self.scanner, []
        self._skip_separators()
        while scanner.token.kind != "eof" and scanner.token.text not in _BLOCK_ENDS:
            statements.append(self._statement())
            if scanner.token.kind not in (*_SEPARATORS, "eof"):
                raise LineError(scanner.token.line, f"unexpected {scanner.token.describe()}")
            self._skip_separators()
        return statements

    def _statement(self) -> Statement:
        scanner = self.scanner
        first, column_names = scanner.token, scanner.take_column_names()
        if self._keyword("if"):
            return self._conditional(first.line)
        if scanner.accept("["):
            outputs = self._names("]")
            scanner.expect("=")
            function = scanner.expect("name").text
            if scanner.accept("("):
                scanner.expect(")")
            return Call(first.line, function, outputs)
        if first.kind == "name":
            target = self._reference(in_brackets=False)
            if scanner.accept("="):
                return Assignment(first.line, target, self._expression(), column_names)
            if not target.arguments and scanner.token.kind in (*_SEPARATORS, "eof"):
                return Call(first.line, target.name, [])
        excerpt = scanner.text[first.start : first.start + 60].partition("\n")[0].strip()
        raise LineError(first.line, f"unsupported statement {excerpt!r}")

    def _conditional(self, line: int) -> Conditional:
        self._descend()
        condition, then = self._expression(), self._block()
        otherwise: Sequence[Statement]
        next_line = self.scanner.token.line
        if self._keyword("elseif"):
            otherwise = [self._conditional(next_line)]
        else:
            otherwise = self._block() if self._keyword("else") else []
            if not self._keyword("end", "endif"):
                raise LineError(line, "this 'if' has no 'end'; is the file truncated?")
        self.depth -= 1
        return Conditional(line, condition, then, otherwise)

    def _expression(self, in_brackets: bool = False, lowest: int = 0) -> Expression:
        scanner = self.scanner
        left = self._signed(in_brackets)
        while (level := _PRECEDENCE.get(scanner.token.kind, -1)) >= lowest:
            sign_of_next_entry = (
                scanner.token.kind in ("+", "-")
                and scanner.token.spaced
                and not scanner.space_follows()
            )
            if in_brackets and sign_of_next_entry:  # [1 -2] has two entries, [1 - 2] has one
                break
            symbol = scanner.advance().kind
            operands = [left, self._expression(in_brackets, level + 1)]
            if symbol == ":" and scanner.accept(":"):
                operands.append(self._expression(in_brackets, level + 1))
            left = Operation(symbol, operands)
        return left

    def _signed(self, in_brackets: bool, is_exponent: bool = False) -> Expression:
        """A power with its signs: -2^2 is -4, 2^-1 is 0.5 and 2^3^2 is 64."""
        scanner = self.scanner
        self._descend()
        value: Expression
        if scanner.token.kind in _PREFIXES:
            value = Operation(scanner.advance().kind, [self._signed(in_brackets, is_exponent)])
        else:
            value = self._primary(in_brackets)
            while not is_exponent and scanner.token.kind in ("^", ".^", "'", ".'"):
                symbol = scanner.advance().kind
                if "^" in symbol:
                    value = Operation(symbol, [value, self._signed(in_brackets, is_exponent=True)])
                else:
                    value = Operation("'", [value])
        self.depth -= 1
        return value

    def _primary(self, in_brackets: bool) -> Expression:
        scanner, token = self.scanner, self.scanner.token
        if token.kind in ("number", "string"):
            return constant(scanner.advance().text)
        if token.kind == "name":
            return self._reference(in_brackets)
        if token.kind in ("[", "{"):
            return self._literal()
        if scanner.accept("("):
            inner = self._expression()
            scanner.expect(")")
            return inner
        raise LineError(token.line, f"expected a value, found {token.describe()}")

    def _reference(self, in_brackets: bool) -> Reference:
        scanner = self.scanner
        name = scanner.advance().text
        if scanner.token.kind not in ("(", "{") or (in_brackets and scanner.token.spaced):
            return Reference(name)
        braces = scanner.advance().kind == "{"
        arguments: list[Expression] = []
        while not scanner.accept("}" if braces else ")"):
            if arguments:
                scanner.expect(",")
            if scanner.looking_at(_LONE_COLON):
                arguments.append(Operation(scanner.advance().kind, []))
            else:
                arguments.append(self._expression())
        return Reference(name, arguments, braces)

    def _literal(self) -> Literal:
        scanner = self.scanner
        opener = scanner.advance()
        braces = opener.kind == "{"
        closer = "}" if braces else "]"
        rows: list[tuple[int, Sequence[Expression]]] = []
        while not scanner.accept(closer):
            if scanner.token.kind == "eof":
                raise LineError(
                    opener.line,
                    f"the table that starts here has no closing {closer!r}; is the file truncated?",
                )
            if scanner.accept("\n") or scanner.accept(";"):
                continue
            rows += scanner.take_plain_rows(braces) or [
                (scanner.token.line, self._row(closer, opener.line))
            ]
        return Literal(rows, braces)

    def _row(self, closer: str, table_line: int) -> list[Expression]:
        scanner, entries = self.scanner, []
        row_ends = (closer, "\n", ";", "eof")
        while scanner.token.kind not in row_ends:
            entries.append(self._expression(in_brackets=True))
            token = scanner.token
            if token.kind == "=":
                raise LineError(table_line, f"the table that starts here has no closing {closer!r}")
            if not (scanner.accept(",") or token.spaced or token.kind in row_ends):
                raise LineError(token.line, f"unexpected {token.describe()}")
        return entries

    def _keyword(self, *words: str) -> bool:
        return self.scanner.token.text in words and self.scanner.accept("name")

    def _skip_separators(self) -> None:
        while self.scanner.token.kind in _SEPARATORS:
            self.scanner.advance()

    def _descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise LineError(self.scanner.token.line, f"nested more than {MAX_NESTING} levels deep")
