//! Numbers in a JSON file, at a pointer (RFC 6901).

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

use crate::censoring::Censoring;
use crate::error::{Problem, counted, quote};
use crate::json::{Kind, Scanner};
use crate::names::{Names, fold, suggestion, time_for_temperature};
use crate::numbers::Reading;
use crate::{limits, number};

/// Tells JSON from plain numbers under a title such as "[m/s]".
pub fn recognizes(text: &str) -> bool {
    let text = text.trim();
    text.starts_with('{') || (text.starts_with('[') && text.ends_with(']'))
}

/// A JSON text. Each container that a pointer passes through is indexed once, for all pointers.
pub struct Json {
    text: Rc<str>,
    /// By where they start.
    containers: RefCell<HashMap<usize, Rc<Container>>>,
}

/// A value in the text.
#[derive(Clone)]
struct Node {
    bytes: Range<usize>,
    line: usize,
}

#[derive(Default)]
struct Container {
    items: Vec<Node>,
    /// An object's, one for each item.
    names: Vec<String>,
    /// Only for a large object.
    by_name: HashMap<String, Vec<usize>>,
}

/// An object with more members than this is searched through an index.
const FEW_MEMBERS: usize = 16;

impl Json {
    pub fn parse(text: Rc<str>) -> Result<Self, Problem> {
        let mut scanner = Scanner::new(text.as_bytes(), text.len() as u64);
        scanner.skip().and_then(|()| scanner.finish())?;
        drop(scanner);
        Ok(Self { text, containers: RefCell::default() })
    }

    pub fn read(&self, pointer: &str, missing_words: &[String]) -> Result<Reading, Problem> {
        let steps =
            pointer.split('/').skip(1).map(|step| step.replace("~1", "/").replace("~0", "~"));
        let root = Node { bytes: 0..self.text.len(), line: 1 };
        self.follow(&root, &steps.collect::<Vec<_>>(), missing_words).map_err(|problem| {
            match pointer {
                "" => problem,
                _ => format!("the `pointer` {} fails: {problem}", quote(pointer)).into(),
            }
        })
    }

    fn scanner(&self, node: &Node) -> Scanner<'_> {
        let mut scanner =
            Scanner::new(&self.text.as_bytes()[node.bytes.clone()], node.bytes.len() as u64);
        scanner.line = node.line;
        scanner
    }

    fn follow(
        &self,
        node: &Node,
        steps: &[String],
        missing_words: &[String],
    ) -> Result<Reading, Problem> {
        let Some((step, rest)) = steps.split_first() else {
            return gather(&mut self.scanner(node), missing_words);
        };
        let (container, is_object) = self.container(node, step)?;
        let follow = |item| self.follow(item, rest, missing_words);
        if is_object {
            let member = container.member(step)?;
            let doubt = time_for_temperature(step, &container.names[member])
                .filter(|_| container.names.len() > 1);
            return doubt
                .map_or_else(|| follow(&container.items[member]), |doubt| Err(doubt.into()));
        }
        if step == "*" {
            let mut stack = Stack::default();
            container.items.iter().try_for_each(|item| stack.push(follow(item)?))?;
            return Ok(stack.finish());
        }
        let item = step.parse::<usize>().ok().and_then(|position| container.items.get(position));
        follow(item.ok_or_else(|| {
            let (step, items) = (quote(step), counted(container.items.len(), "item"));
            format!("no item {step} in an array of {items}; count from 0, or use * for all")
        })?)
    }

    /// The items of a node, and whether it is an object.
    fn container(&self, node: &Node, step: &str) -> Result<(Rc<Container>, bool), Problem> {
        if let Some(known) = self.containers.borrow().get(&node.bytes.start) {
            return Ok((Rc::clone(known), !known.names.is_empty()));
        }
        let (mut scanner, mut container) = (self.scanner(node), Container::default());
        let Container { items, names, by_name } = &mut container;
        let mut item = |scanner: &mut Scanner| {
            scanner.kind()?;
            let (start, line) = (node.bytes.start + scanner.offset(), scanner.line);
            scanner.skip()?;
            items.push(Node { bytes: start..node.bytes.start + scanner.offset(), line });
            Ok(())
        };
        let kind = scanner.kind()?;
        match kind {
            Kind::Array => scanner.array(item)?,
            Kind::Object => scanner.object(|scanner, name| {
                names.push(name);
                item(scanner)
            })?,
            _ => {
                return Err(
                    format!("{} has no member {}", quote(&scanner.text()?), quote(step)).into()
                );
            }
        }
        for (at, name) in names.iter().enumerate().filter(|_| names.len() > FEW_MEMBERS) {
            by_name.entry(fold(name)).or_default().push(at);
        }
        let container = Rc::new(container);
        // A small one is scanned again as fast as it is looked up.
        if container.items.len() > FEW_MEMBERS || node.bytes.len() > 1024 {
            self.containers.borrow_mut().insert(node.bytes.start, Rc::clone(&container));
        }
        Ok((container, kind == Kind::Object))
    }
}

impl Container {
    fn member(&self, name: &str) -> Result<usize, String> {
        match self.by_name.get(&fold(name)).map(Vec::as_slice) {
            Some(&[only]) => Ok(only),
            _ => Names::new(self.names.iter().map(String::as_str)).find("member", name),
        }
    }
}

/// A number, or nested arrays of them.
fn gather(scanner: &mut Scanner, missing_words: &[String]) -> Result<Reading, Problem> {
    match scanner.kind()? {
        Kind::Array => {
            let mut stack = Stack::default();
            scanner.array(|scanner| stack.push(gather(scanner, missing_words)?))?;
            Ok(stack.finish())
        }
        Kind::Object => {
            let (line, mut names) = (scanner.line, Vec::new());
            scanner.object(|scanner, name| {
                names.push(name);
                scanner.skip()
            })?;
            let remedy =
                format!("give a `pointer` to one of its members{}", suggestion("", &names));
            Err(format!("line {line} has an object where numbers should be; {remedy}").into())
        }
        Kind::String | Kind::Word => {
            let (line, text, mut reading) = (scanner.line, scanner.text()?, Reading::default());
            let limit = || Censoring::parse(&text);
            reading.push(number::parse_ungrouped(&text), limit, &text, line, missing_words);
            Ok(reading)
        }
    }
}

/// Joins what was read from each item of an array. Ragged items make a flat list.
#[derive(Default)]
struct Stack {
    all: Reading,
    count: usize,
    is_ragged: bool,
}

impl Stack {
    fn push(&mut self, Reading { numbers, flaws, .. }: Reading) -> Result<(), Problem> {
        let all = &mut self.all;
        let offset = all.numbers.values.len();
        limits::count_values(&[offset + numbers.values.len()])?;
        self.is_ragged |= self.count > 0 && numbers.shape != all.numbers.shape;
        all.numbers.shape = numbers.shape;
        all.numbers.values.extend(numbers.values);
        for mut flaw in flaws {
            flaw.index += offset;
            all.flaws.push(flaw);
        }
        self.count += 1;
        Ok(())
    }

    fn finish(mut self) -> Reading {
        let numbers = &mut self.all.numbers;
        if self.is_ragged {
            numbers.shape = vec![numbers.values.len()];
        } else {
            numbers.shape.insert(0, self.count);
        }
        self.all
    }
}
