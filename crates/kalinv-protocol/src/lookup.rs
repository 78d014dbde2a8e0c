//! Parameters by name, with errors that say what the config holds instead.

use std::fmt;

use crate::{Request, Value};

/// The model asked for a parameter that the request lacks, or holds in another shape.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParameterError(String);

impl fmt::Display for ParameterError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for ParameterError {}

impl Request {
    /// The value of a scalar parameter.
    pub fn number(&self, name: &str) -> Result<f64, ParameterError> {
        match self.vector(name)?[..] {
            [value] => Ok(value),
            ref values => Err(ParameterError(format!(
                "the model needs one value of `{name}`, and the config gives it {}",
                values.len()
            ))),
        }
    }

    /// The values of a vector parameter. A scalar counts as a vector of one.
    pub fn vector(&self, name: &str) -> Result<Vec<f64>, ParameterError> {
        match self.parameters.get(name) {
            Some(Value::Integer(value)) => Ok(vec![*value as f64]),
            Some(Value::Number(value)) => Ok(vec![*value]),
            Some(Value::Vector(values)) => Ok(values.clone()),
            None => {
                let known: Vec<&str> = self.parameters.keys().map(String::as_str).collect();
                Err(ParameterError(format!(
                    "the model needs the parameter `{name}`, and the config has: {}",
                    known.join(", ")
                )))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrong_name_or_shape_says_what_the_config_has() {
        let mut request = Request::default();
        request.parameters.insert("n".into(), Value::Integer(3));
        request.parameters.insert("v".into(), Value::Vector(vec![1.0, 2.0]));
        assert_eq!(request.number("n"), Ok(3.0));
        assert!(request.number("v").unwrap_err().0.ends_with("gives it 2"));
        assert!(request.vector("w").unwrap_err().0.ends_with("has: n, v"));
    }
}
