//! What a model sends back.

use indexmap::IndexMap;

/// The outputs of one run, and their derivatives if the request asks for them.
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Answer {
    /// Each output's values, as JSON.
    outputs: IndexMap<String, String>,
    /// Each output's derivatives by each parameter, as JSON.
    jacobian: IndexMap<String, IndexMap<String, String>>,
}

impl Answer {
    /// An answer with no outputs yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an output. A value that is not finite fails the run, unless nothing observes it.
    pub fn output(mut self, name: &str, values: impl AsRef<[f64]>) -> Self {
        self.outputs.insert(name.to_owned(), numbers(values));
        self
    }

    /// Adds the derivative of each value of an output by a scalar parameter.
    pub fn derivative(self, output: &str, parameter: &str, values: impl AsRef<[f64]>) -> Self {
        self.with_block(output, parameter, numbers(values))
    }

    /// Adds the gradient of each value of an output by a vector parameter, one row a value.
    pub fn gradients(
        self,
        output: &str,
        parameter: &str,
        rows: impl IntoIterator<Item = impl AsRef<[f64]>>,
    ) -> Self {
        self.with_block(output, parameter, array(rows.into_iter().map(numbers)))
    }

    fn with_block(mut self, output: &str, parameter: &str, block: String) -> Self {
        let blocks = self.jacobian.entry(output.to_owned()).or_default();
        blocks.insert(parameter.to_owned(), block);
        self
    }

    /// The answer as one line of JSON.
    pub(crate) fn to_json(&self) -> String {
        let outputs = object(&self.outputs);
        if self.jacobian.is_empty() {
            return format!(r#"{{"outputs":{outputs}}}"#);
        }
        let jacobian = object(self.jacobian.iter().map(|(name, blocks)| (name, object(blocks))));
        format!(r#"{{"outputs":{outputs},"jacobian":{jacobian}}}"#)
    }
}

/// serde_json would write every value that is not finite as `null`, and hide which it was.
fn numbers(values: impl AsRef<[f64]>) -> String {
    array(values.as_ref().iter().map(|&value| match value {
        f64::INFINITY => "Infinity".to_owned(),
        f64::NEG_INFINITY => "-Infinity".to_owned(),
        _ => format!("{value:?}"),
    }))
}

fn array(items: impl Iterator<Item = String>) -> String {
    format!("[{}]", items.collect::<Vec<_>>().join(","))
}

fn object<'a>(fields: impl IntoIterator<Item = (&'a String, impl AsRef<str>)>) -> String {
    let fields: Vec<String> = fields
        .into_iter()
        .map(|(name, json)| format!("{}:{}", serde_json::Value::from(name.as_str()), json.as_ref()))
        .collect();
    format!("{{{}}}", fields.join(","))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_that_are_not_finite_keep_their_names() {
        let values = [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, 5e-324, 0.1];
        assert_eq!(
            Answer::new().output("a\"b", values).to_json(),
            r#"{"outputs":{"a\"b":[NaN,Infinity,-Infinity,5e-324,0.1]}}"#
        );
    }

    #[test]
    fn the_jacobian_has_an_entry_for_each_output_value() {
        let answer = Answer::new()
            .output("y", [1.0, 2.0])
            .derivative("y", "a", [3.0, 4.0])
            .gradients("y", "v", [[5.0, 6.0], [7.0, 8.0]]);
        assert_eq!(
            serde_json::from_str::<serde_json::Value>(&answer.to_json()).unwrap(),
            serde_json::json!({
                "outputs": {"y": [1.0, 2.0]},
                "jacobian": {"y": {"a": [3.0, 4.0], "v": [[5.0, 6.0], [7.0, 8.0]]}},
            })
        );
    }
}
