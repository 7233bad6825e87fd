//! Recursive descent over the grammar
//!
//! ```text
//! sum     = product {("+" | "-") product}
//! product = signed {("*" | "/") signed}
//! signed  = {"+" | "-"} atom [("^" | "**") signed]
//! atom    = number | name | name "(" sum {"," sum} ")" | "(" sum ")"
//! ```

use super::operation::Operation;
use super::tape::{Recorder, Tape, Term};
use crate::error::{Error, Result, refuse, suggestion};

pub const MAX_LENGTH: usize = 100_000;
pub const MAX_NESTING: usize = 200;

const FUNCTIONS: [(&str, Operation); 14] = [
    ("sin", Operation::Sin),
    ("cos", Operation::Cos),
    ("tan", Operation::Tan),
    ("sinh", Operation::Sinh),
    ("cosh", Operation::Cosh),
    ("tanh", Operation::Tanh),
    ("sech", Operation::Sech),
    ("exp", Operation::Exp),
    ("log", Operation::Log),
    ("sqrt", Operation::Sqrt),
    ("abs", Operation::Abs),
    ("atan2", Operation::Atan2),
    ("min", Operation::Min),
    ("max", Operation::Max),
];

/// Names from other languages, for which the nearest spelling would be the wrong advice.
const TRANSLATIONS: [(&str, &str); 7] = [
    ("e", "exp(1)"),
    ("ln", "log(a)"),
    ("log10", "log(a)/log(10)"),
    ("pow", "a^b"),
    ("atan", "atan2(a, 1)"),
    ("asin", "atan2(a, sqrt(1 - a^2))"),
    ("acos", "atan2(sqrt(1 - a^2), a)"),
];

pub fn parse(text: &str, variables: &[&str]) -> Result<Tape> {
    let length = text.chars().count();
    if length > MAX_LENGTH {
        refuse!(
            "the formula has {length} characters, and the limit is {MAX_LENGTH}; \
             shorten it, or sample it into a field file"
        );
    }
    if text.trim().is_empty() {
        let (last, others) = variables.split_last().expect("a formula has variables");
        refuse!("the formula is empty; write one in {} and {last}", others.join(", "));
    }
    let mut parser = Parser { text, position: 0, depth: 0, variables, tape: Recorder::default() };
    let result = parser.sum()?;
    if parser.peek().is_some() {
        return Err(parser.unexpected_after_term());
    }
    Ok(parser.tape.finish(result))
}

struct Parser<'a> {
    text: &'a str,
    /// In bytes.
    position: usize,
    depth: usize,
    variables: &'a [&'a str],
    tape: Recorder,
}

impl<'a> Parser<'a> {
    fn sum(&mut self) -> Result<Term> {
        self.sequence([("+", Operation::Add), ("-", Operation::Subtract)], Self::product)
    }

    fn product(&mut self) -> Result<Term> {
        self.sequence([("*", Operation::Multiply), ("/", Operation::Divide)], Self::signed)
    }

    /// Operands joined from the left by either of two operators.
    fn sequence(
        &mut self,
        operators: [(&str, Operation); 2],
        operand: fn(&mut Self) -> Result<Term>,
    ) -> Result<Term> {
        let mut left = operand(self)?;
        while let Some(&(_, operation)) = operators.iter().find(|(sign, _)| self.accept(sign)) {
            let right = operand(self)?;
            left = self.tape.binary(operation, left, right);
        }
        Ok(left)
    }

    /// Every recursion passes through here, so this is where its depth is bounded.
    fn signed(&mut self) -> Result<Term> {
        if self.depth > MAX_NESTING {
            let problem = format!("more than {MAX_NESTING} levels of brackets and powers");
            return Err(self.error(self.position, &problem, "flatten the formula"));
        }
        self.depth += 1;
        let mut negative = false;
        while let Some(sign @ ('+' | '-')) = self.peek() {
            negative ^= sign == '-';
            self.position += 1;
        }
        let mut term = self.atom()?;
        if self.accept("^") || self.accept("**") {
            let exponent = self.signed()?;
            term = self.tape.binary(Operation::Power, term, exponent);
        }
        self.depth -= 1;
        Ok(if negative { self.tape.negate(term) } else { term })
    }

    fn atom(&mut self) -> Result<Term> {
        let next = self.peek();
        let start = self.position;
        let problem = match next {
            Some('0'..='9' | '.') => return self.number(),
            Some(letter) if letter.is_alphabetic() => return self.name(),
            Some('(') => {
                self.position += 1;
                let term = self.sum()?;
                return self.close(start).map(|()| term);
            }
            Some(other) => format!("unexpected {}", describe(other)),
            None => "the formula ends too early".to_owned(),
        };
        Err(self.error(start, &problem, "a number, a name or \"(\" belongs here"))
    }

    fn number(&mut self) -> Result<Term> {
        let start = self.position;
        self.take_while(|next| next.is_ascii_digit() || next == '.');
        if self.rest().starts_with(['e', 'E']) && !self.rest().starts_with("exp") {
            self.position += 1;
            self.position += usize::from(self.rest().starts_with(['+', '-']));
            self.take_while(|next| next.is_ascii_digit());
        }
        let digits = &self.text[start..self.position];
        let fix = match digits.parse::<f64>() {
            Ok(number) if number.is_finite() => return Ok(Term::Number(number)),
            Ok(_) => "the largest is about 1.8e308",
            Err(_) => "write it like 2, 0.5 or 1e-3",
        };
        Err(self.error(start, &format!("bad number \"{digits:.40}\""), fix))
    }

    fn name(&mut self) -> Result<Term> {
        let start = self.position;
        let name = self.take_while(|next| next.is_alphabetic() || matches!(next, '0'..='9' | '_'));
        if let Some(variable) = self.variables.iter().position(|&known| known == name) {
            return Ok(Term::Slot(variable));
        }
        if name == "pi" {
            return Ok(Term::Number(std::f64::consts::PI));
        }
        let is_call = self.peek() == Some('(');
        let (problem, fix) = match FUNCTIONS.iter().find(|(known, _)| *known == name) {
            Some(&(_, operation)) if is_call => return self.call(name, start, operation),
            Some(_) => ("no brackets after", format!("write {name}(...)")),
            None if is_call => ("unknown function", advice(name, &FUNCTIONS.map(|entry| entry.0))),
            None => ("unknown variable", advice(name, &[self.variables, &["pi"]].concat())),
        };
        Err(self.error(start, &format!("{problem} \"{name:.40}\""), &fix))
    }

    fn call(&mut self, name: &str, start: usize, operation: Operation) -> Result<Term> {
        let opening = self.position;
        self.position += 1;
        let mut term = self.sum()?;
        let mut count = 1;
        while self.accept(",") {
            let next = self.sum()?;
            term = self.tape.binary(operation, term, next);
            count += 1;
        }
        self.close(opening)?;
        let wanted = match (operation, count) {
            (Operation::Min | Operation::Max, 2..) | (Operation::Atan2, 2) => return Ok(term),
            (Operation::Min | Operation::Max, _) => "2 or more",
            (Operation::Atan2, _) => "2",
            (_, 1) => return Ok(self.tape.unary(operation, term)),
            _ => "1",
        };
        let problem = format!("wrong number of arguments for \"{name}\"");
        Err(self.error(start, &problem, &format!("it takes {wanted}, not {count}")))
    }

    fn close(&mut self, opening: usize) -> Result<()> {
        if self.accept(")") {
            Ok(())
        } else if self.peek().is_none() {
            Err(self.error(opening, "unclosed \"(\"", "add its \")\""))
        } else {
            Err(self.unexpected_after_term())
        }
    }

    fn unexpected_after_term(&mut self) -> Error {
        let next = self.peek().expect("the caller saw a character");
        let fix = match next {
            ')' => "remove it, or add its \"(\"",
            ',' => "commas separate arguments, and decimals take a point, as in 0.5",
            '=' => "give an expression, so a - (b) for the curve a = b",
            '(' | '0'..='9' | 'a'..='z' | 'A'..='Z' => {
                "an operator is missing, such as * to multiply"
            }
            _ => "the operators are + - * / ^",
        };
        self.error(self.position, &format!("unexpected {}", describe(next)), fix)
    }

    fn rest(&self) -> &'a str {
        &self.text[self.position..]
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.find(|next| !wanted(next)).unwrap_or(rest.len());
        self.position += length;
        &rest[..length]
    }

    /// Skips white space, and looks at what follows.
    fn peek(&mut self) -> Option<char> {
        self.take_while(char::is_whitespace);
        self.rest().chars().next()
    }

    fn accept(&mut self, symbol: &str) -> bool {
        let found = self.peek().is_some() && self.rest().starts_with(symbol);
        if found {
            self.position += symbol.len();
        }
        found
    }

    /// The message ends with the text around `position`, and a caret under it.
    fn error(&self, position: usize, problem: &str, fix: &str) -> Error {
        const CONTEXT: usize = 40;
        let before = self.text[..position].chars().count();
        let indent = before.min(CONTEXT);
        let shown = self.text.chars().skip(before - indent).take(2 * CONTEXT);
        let excerpt: String =
            shown.map(|next| if next.is_control() { ' ' } else { next }).collect();
        let column = before + 1;
        Error::Input(format!(
            "{problem} at column {column}; {fix}\n    {excerpt}\n    {:indent$}^",
            ""
        ))
    }
}

fn advice(unknown: &str, known: &[&str]) -> String {
    match TRANSLATIONS.iter().find(|(foreign, _)| *foreign == unknown) {
        Some((_, ours)) => format!("write {ours}"),
        None => suggestion(unknown, known.iter().copied()),
    }
}

/// A minus sign pasted from a paper looks like a hyphen, so such characters get their code.
fn describe(character: char) -> String {
    if character.is_ascii_graphic() {
        format!("\"{character}\"")
    } else {
        format!("\"{}\" (U+{:04X})", character.escape_debug(), u32::from(character))
    }
}
