//! Templates in Jinja's language.

use std::collections::HashMap;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use kalinv_protocol::{self as protocol, Request};
use minijinja::formatting::{FormatStyle, format};
use minijinja::syntax::SyntaxConfig;
use minijinja::value::{Rest, ValueKind};
use minijinja::{AutoEscape, Environment, ErrorKind, State, UndefinedBehavior, Value};

use super::bounds::{self, ITEMS, Output, STEPS, STEPS_PER_VALUE};
use super::file::Charset;
use super::named::{Elements, NamedVector, ValueNames};
use super::slips;
use super::width::{WIDEST, fit_float, fit_integer};
use crate::error::{Problem, quote};
use crate::limits::{NESTING, TEMPLATE_BYTES};
use crate::names::{Match, Names};
use crate::text::line_of;

const NAME: &str = "template";
/// What a template knows besides the parameters, whose names take precedence.
const REQUEST_NAMES: [&str; 8] = [
    "seed",
    "iteration",
    "member",
    "attempt",
    "fidelity",
    "experiment",
    "previous_attempt",
    "parameters",
];

/// For each vector whose values have names, the index of each.
type Indices = HashMap<String, Arc<HashMap<String, usize>>>;

#[derive(Debug)]
pub struct Jinja {
    environment: Environment<'static>,
    /// Each name as the template spells it, as the request does, and the index if it is one value's.
    bindings: Vec<(String, String, Option<usize>)>,
    indices: Indices,
    /// Expressions that are valid, and unlikely to mean what they say.
    pub doubts: Vec<Problem>,
}

impl Jinja {
    pub fn parse(text: String, sample: &Request, names: &ValueNames) -> Result<Self, Problem> {
        bounds::check_chains(&text)?;
        slips::check_namespaces(&text)?;
        bounds::on_deep_stack(false, || Self::compile(text, sample, names))
    }

    fn compile(text: String, sample: &Request, names: &ValueNames) -> Result<Self, Problem> {
        let mut environment = environment().map_err(|error| explain(&error, &text))?;
        let size = |value: &protocol::Value| match value {
            protocol::Value::Vector(numbers) => numbers.len() as u64,
            _ => 1,
        };
        let values: u64 = sample.parameters.values().map(size).sum();
        environment.set_fuel(Some(STEPS + STEPS_PER_VALUE * values));
        environment
            .add_template_owned(NAME, text.clone())
            .map_err(|error| explain(&error, &text))?;
        let template = environment.get_template(NAME).map_err(|error| explain(&error, &text))?;

        // Found without rendering, so that a slip in a branch for later runs shows now.
        let mut used: Vec<_> = template.undeclared_variables(false).into_iter().collect();
        used.sort();
        let parameters = || sample.parameters.keys().map(String::as_str);
        let others =
            REQUEST_NAMES.into_iter().filter(|name| !sample.parameters.contains_key(*name));
        let known = Names::new(parameters().chain(others));
        let (mut bindings, elements) = (Vec::new(), Elements::new(names));
        for name in used {
            let is_builtin = environment.globals().any(|(global, _)| global == name);
            if is_builtin && !matches!(known.search(&name), Match::Exact(_)) {
                continue;
            }
            let element = elements.alone(&name, &known);
            if let Some((vector, index)) =
                element.map_err(|cause| Problem::at(first_use(&text, &name), cause))?
            {
                bindings.push((name, vector.to_owned(), Some(index)));
                continue;
            }
            let position = known.find("parameter", &name).map_err(|mut cause| {
                let is_split = |whole: &&str| whole.split(['-', '.', ' ']).any(|part| part == name);
                if let Some(whole) = parameters().find(is_split) {
                    cause += &format!(" (write it as parameters[{whole:?}])");
                }
                Problem::at(first_use(&text, &name), cause)
            })?;
            bindings.push((name, known.list()[position].to_owned(), None));
        }
        let index = |names: &Vec<String>| Arc::new(names.iter().cloned().zip(0..).collect());
        let indices = names.iter().map(|(vector, names)| (vector.clone(), index(names))).collect();
        let is_vector = |word: &str| {
            let bound =
                bindings.iter().find(|(used, _, element)| used == word && element.is_none());
            matches!(
                bound.and_then(|bound| sample.parameters.get(&bound.1)),
                Some(protocol::Value::Vector(_))
            )
        };
        let doubts = slips::find(&text, is_vector);
        Ok(Self { environment, bindings, indices, doubts })
    }

    pub fn render(&self, request: &Request, charset: Charset) -> Result<String, Problem> {
        let pairs = self.bindings.iter().map(|(used, name, element)| {
            let value = match (element, request.parameters.get(name)) {
                (Some(index), Some(protocol::Value::Vector(values))) => {
                    values.get(*index).map_or(Value::UNDEFINED, |&value| value.into())
                }
                _ => lookup(request, name, charset, &self.indices),
            };
            (used.as_str(), value)
        });
        let template = self.environment.get_template(NAME).map_err(|error| explain(&error, ""))?;
        let mut output = Output::default();
        let rendered = bounds::on_deep_stack(template.source().contains("namespace"), || {
            let rendered = template.render_captured_to(Value::from_pairs(pairs), &mut output);
            rendered.map(drop).map_err(|error| explain(&error, template.source()))
        });
        if output.is_full {
            return Err(
                format!("writes more than the limit of {} MiB", TEMPLATE_BYTES >> 20).into()
            );
        }
        rendered?;
        String::from_utf8(output.bytes).map_err(|error| error.to_string().into())
    }
}

fn environment() -> Result<Environment<'static>, minijinja::Error> {
    let mut environment = Environment::new();
    environment.set_syntax(SyntaxConfig::builder().keep_trailing_newline(true).build()?);
    environment.set_undefined_behavior(UndefinedBehavior::Strict);
    environment.set_auto_escape_callback(|_| AutoEscape::None);
    environment.set_debug(true);
    environment.set_formatter(|output, _, value| Ok(output.write_str(&spell(value)?)?));
    environment.add_filter("join", join_filter);
    environment.add_filter("format", format_filter);
    environment.add_filter("width", width_filter);
    environment.add_filter("string", |state: &State, value: &Value| {
        check_depth(value)?;
        minijinja::filters::string(state, value)
    });
    Ok(environment)
}

fn lookup(request: &Request, name: &str, charset: Charset, indices: &Indices) -> Value {
    let convert = |name: &str, value: &protocol::Value| match value {
        protocol::Value::Integer(whole) => Value::from(*whole),
        protocol::Value::Number(number) => Value::from(*number),
        protocol::Value::Vector(numbers) => match indices.get(name).cloned() {
            Some(indices) => Value::from_object(NamedVector { values: numbers.clone(), indices }),
            None => numbers.iter().copied().collect(),
        },
        _ => Value::UNDEFINED,
    };
    if let Some(value) = request.parameters.get(name) {
        return convert(name, value);
    }
    match name {
        "seed" => request.seed.into(),
        "iteration" => request.iteration.into(),
        "member" => request.member.into(),
        "attempt" => request.attempt.into(),
        "fidelity" => request.fidelity.to_string().into(),
        "experiment" => {
            charset.decode(request.experiment.as_deref().unwrap_or_default().as_bytes()).into()
        }
        "previous_attempt" => {
            let folder = request.previous_attempt.as_ref();
            charset.decode(folder.map_or(&[], |folder| folder.as_os_str().as_bytes())).into()
        }
        "parameters" => Value::from_pairs(
            request.parameters.iter().map(|(name, value)| (name.as_str(), convert(name, value))),
        ),
        _ => Value::UNDEFINED,
    }
}

fn float(value: &Value) -> Option<f64> {
    (value.is_number() && !value.is_integer()).then(|| f64::try_from(value.clone()).ok())?
}

fn invalid(cause: String) -> minijinja::Error {
    minijinja::Error::new(ErrorKind::InvalidOperation, cause)
}

/// A float is the shortest text that reads back the same. minijinja would never give it an
/// exponent, and so would write 1e-30 with thirty zeros.
fn spell(value: &Value) -> Result<String, minijinja::Error> {
    check_depth(value)?;
    match (float(value), value.kind()) {
        (Some(number), _) if number.is_finite() => Ok(with_point(number)),
        (Some(number), _) => Err(invalid(format!("the result is {number}"))),
        (_, ValueKind::Seq) => Ok(format!("[{}]", join_filter(value.clone(), Some(", "))?)),
        _ => Ok(value.to_string()),
    }
}

/// YAML 1.1 takes 1e-7 and 1.0e16 for strings, and Fortran's E format would rescale the first.
fn with_point(number: f64) -> String {
    let text = format!("{number:?}");
    let Some((mantissa, exponent)) = text.split_once('e') else {
        return text;
    };
    let point = if mantissa.contains('.') { "" } else { ".0" };
    let sign = if exponent.starts_with('-') { "" } else { "+" };
    format!("{mantissa}{point}e{sign}{exponent}")
}

fn check_depth(value: &Value) -> Result<(), minijinja::Error> {
    match bounds::is_deeper(value, NESTING) {
        true => Err(invalid(format!(
            "a list that is written is nested past the limit of {NESTING} levels; to add an item, write list + [item]"
        ))),
        false => Ok(()),
    }
}

fn check_count(items: &Value) -> Result<(), minijinja::Error> {
    match items.len().is_some_and(|count| count > ITEMS) {
        true => Err(invalid(format!("the limit for a list that is written is {ITEMS} items"))),
        false => Ok(()),
    }
}

fn join_filter(items: Value, joiner: Option<&str>) -> Result<String, minijinja::Error> {
    check_count(&items)?;
    let is_undefined = items.is_undefined() || items.try_iter()?.any(|item| item.is_undefined());
    if is_undefined {
        return Err(ErrorKind::UndefinedError.into());
    }
    let texts = items.try_iter()?.map(|item| spell(&item)).collect::<Result<Vec<_>, _>>()?;
    Ok(texts.join(joiner.unwrap_or_default()))
}

/// Jinja's `"%.3f" | format(x)`, and also `x | format("%.3f")` and `x | format(".3f")`.
fn format_filter(value: Value, arguments: Rest<Value>) -> Result<String, minijinja::Error> {
    if value.is_undefined() || arguments.iter().any(Value::is_undefined) {
        return Err(ErrorKind::UndefinedError.into());
    }
    let format = |style, pattern: &str, arguments: &[Value]| {
        check_sizes(pattern)?;
        format(style, pattern, arguments)
    };
    match (value.as_str(), arguments.first().and_then(Value::as_str)) {
        (Some(pattern), _) => format(FormatStyle::Printf, pattern, &arguments),
        (None, Some(pattern)) if pattern.contains('%') => {
            format(FormatStyle::Printf, pattern, &[value])
        }
        (None, Some(pattern)) if pattern.contains('{') => {
            format(FormatStyle::StrFormat, pattern, &[value])
        }
        (None, Some(pattern)) => {
            format(FormatStyle::StrFormat, &format!("{{:{pattern}}}"), &[value])
        }
        (None, None) => Err(invalid("`format` needs a pattern, as in x | format(\"%.6e\")".into())),
    }
}

/// Refuses a width or a precision that no file format has.
fn check_sizes(pattern: &str) -> Result<(), minijinja::Error> {
    let pattern = pattern.replace("%%", "");
    // From % to the letter that ends it, or between braces.
    let printf =
        pattern.split('%').skip(1).filter_map(|field| field.split(char::is_alphabetic).next());
    let python = pattern.split('{').skip(1).filter_map(|field| field.split('}').next());
    let numbers = printf.chain(python).flat_map(|field| field.split(|c: char| !c.is_ascii_digit()));
    let mut sizes = numbers.filter(|size| !size.is_empty());
    match sizes.all(|size| size.parse().is_ok_and(|size: usize| size <= WIDEST)) {
        true => Ok(()),
        false => {
            Err(invalid(format!("the limit for a width or a precision in `format` is {WIDEST}")))
        }
    }
}

/// `x | width(10)` is exactly ten characters. A vector gives one such field for each element.
fn width_filter(value: Value, width: usize) -> Result<String, minijinja::Error> {
    if width > WIDEST {
        return Err(invalid(format!("the limit for `width` is {WIDEST}")));
    }
    let text = match (value.kind(), float(&value), value.as_i64()) {
        (ValueKind::Undefined, ..) => return Err(ErrorKind::UndefinedError.into()),
        (ValueKind::Seq | ValueKind::Iterable, ..) => {
            check_count(&value)?;
            check_depth(&value)?;
            return value.try_iter()?.map(|element| width_filter(element, width)).collect();
        }
        (_, Some(number), _) => fit_float(number, width),
        (ValueKind::Number, _, Some(whole)) => fit_integer(whole, width),
        (kind, ..) => Err(format!("`width` needs a number, and was given a {kind}")),
    };
    Ok(format!("{:>width$}", text.map_err(invalid)?))
}

fn explain(error: &minijinja::Error, text: &str) -> Problem {
    let mut cause = match (error.kind(), error.detail()) {
        (ErrorKind::OutOfFuel, _) => format!(
            "takes more steps than the limit of {STEPS}, and {STEPS_PER_VALUE} for each value of a parameter"
        ),
        (ErrorKind::InvalidOperation, Some(detail)) => detail.to_owned(),
        (kind, Some(detail)) => format!("{kind}: {detail}"),
        (kind, None) => kind.to_string(),
    };
    let Some(line) = error.line() else {
        return cause.into();
    };
    if let Some(source) = text.lines().nth(line.saturating_sub(1)) {
        cause += &format!(", in {}", quote(source.trim()));
    }
    if error.kind() == ErrorKind::SyntaxError {
        cause += "; put text that is not meant for the template between {% raw %} and {% endraw %}";
    }
    Problem::at(line, cause)
}

/// The line where `name` first stands as a word within a tag.
fn first_use(text: &str, name: &str) -> usize {
    let is_letter = |c: char| c.is_alphanumeric() || c == '_';
    let is_use = |&(at, _): &(usize, &str)| {
        let (before, after) = (&text[..at], &text[at + name.len()..]);
        !before.ends_with(is_letter)
            && !after.starts_with(is_letter)
            && before.rfind("{{").max(before.rfind("{%"))
                > before.rfind("}}").max(before.rfind("%}"))
    };
    text.match_indices(name).find(is_use).map_or(1, |(at, _)| line_of(text, at))
}
