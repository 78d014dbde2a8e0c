//! What the attributes of the CF conventions say that a variable is.

use netcdf_reader::NcType;

use super::dataset::Variable;
use crate::keys::meaning;

impl Variable {
    pub fn text(&self, attribute: &str) -> Option<String> {
        let text = self.metadata.attribute(attribute)?.value.as_string()?;
        Some(text.trim_matches([' ', '\0']).into())
    }

    /// As [`Coordinate::quantity`](crate::keys::Coordinate).
    pub fn quantity(&self) -> Option<&'static str> {
        let units = self.text("units").unwrap_or_default().to_lowercase();
        let toward = units.strip_prefix("degree").map(|rest| rest.trim_start_matches(['s', '_']));
        match (self.text("standard_name").as_deref(), toward) {
            _ if self.text("cf_role").is_some_and(|role| role.ends_with("_id")) => Some("id"),
            (Some("latitude"), _) | (_, Some("north" | "n")) => Some("lat"),
            (Some("longitude"), _) | (_, Some("east" | "e")) => Some("lon"),
            (Some("time"), _) => Some("time"),
            _ => None,
        }
    }

    pub fn direction(&self) -> Option<char> {
        let word = self.text("axis").or_else(|| self.text("standard_name"))?;
        match word.to_lowercase().as_str() {
            "x" | "projection_x_coordinate" | "grid_longitude" => Some('X'),
            "y" | "projection_y_coordinate" | "grid_latitude" => Some('Y'),
            "z" | "depth" | "height" | "altitude" | "air_pressure" => Some('Z'),
            "t" => Some('T'),
            _ => None,
        }
    }

    pub fn names_places(&self) -> bool {
        matches!(self.metadata.dtype, NcType::Char | NcType::String)
            || matches!(self.quantity(), Some("id" | "lat" | "lon"))
            || matches!(meaning(&self.path).as_str(), "lat" | "lon")
    }

    /// Whether its `cell_methods` make each value a mean, a sum or the like along `time`.
    pub fn is_of_periods(&self, time: &Self) -> bool {
        let methods = self.text("cell_methods").unwrap_or_default().replace(':', ": ");
        let is_time = |word: &str| {
            word.strip_suffix(':').is_some_and(|name| name == "time" || name == time.metadata.name)
        };
        let mut words = methods.split_whitespace().skip_while(|word| !is_time(word));
        words.find(|word| !word.ends_with(':')).is_some_and(|method| method != "point")
    }
}
