//! Gauss-Hermite rules that project a function of standard normal variables onto polynomials.

use std::collections::BTreeMap;

use kalinv_linalg::apply;
use nalgebra::{DMatrix, DVector};

/// The nonzero entries of a multi-index, as (dimension, degree), by rising dimension.
type Degrees = Vec<(usize, usize)>;

/// A rule that is exact for polynomials of total degree `order`: a full tensor grid, or Smolyak's
/// combination of small ones where that takes fewer runs.
pub(super) struct Quadrature {
    dimension: usize,
    order: usize,
    /// The rule of d + 1 nodes, for each degree d.
    rules: Vec<Rule>,
    /// The degree of each grid's rule in each dimension, and its coefficient in the combination.
    grids: Vec<(Degrees, f64)>,
    /// The column of each distinct node, by its nonzero coordinates: (dimension, degree, place).
    columns: BTreeMap<Vec<(usize, usize, usize)>, usize>,
}

/// A Gauss-Hermite rule in one dimension.
struct Rule {
    nodes: Vec<f64>,
    /// Entry (d, i) is node i's weight times the orthonormal polynomial of degree d there.
    projection: DMatrix<f64>,
}

impl Rule {
    /// By Golub and Welsch: the eigenvectors of the recurrence hold the polynomials at the nodes.
    fn new(degree: usize) -> Self {
        let recurrence = DMatrix::from_fn(degree + 1, degree + 1, |row, column| {
            if row.abs_diff(column) == 1 { (row.max(column) as f64).sqrt() } else { 0.0 }
        });
        let eigen = recurrence.symmetric_eigen();
        let mut places: Vec<usize> = (0..=degree).collect();
        places.sort_by(|&a, &b| eigen.eigenvalues[a].total_cmp(&eigen.eigenvalues[b]));
        let vectors = eigen.eigenvectors.select_columns(&places);
        Self {
            nodes: places.iter().map(|&place| eigen.eigenvalues[place]).collect(),
            projection: vectors.map_with_location(|_, node, entry| entry * vectors[(0, node)]),
        }
    }
}

impl Quadrature {
    /// The number of nodes, found without making them.
    pub fn size(dimension: usize, order: usize) -> f64 {
        tensor_size(dimension, order).min(sparse_size(dimension, order))
    }

    pub fn new(dimension: usize, order: usize) -> Self {
        let everywhere = everywhere(dimension, order);
        let grids = if tensor_size(dimension, order) <= sparse_size(dimension, order) {
            vec![(everywhere, 1.0)]
        } else {
            let with_coefficient = |degrees: Degrees| {
                let spare = order - total(&degrees);
                let sign = if spare.is_multiple_of(2) { 1.0 } else { -1.0 };
                (spare < dimension).then(|| (degrees, sign * binomial(dimension - 1, spare)))
            };
            indices(&everywhere, order).into_iter().filter_map(with_coefficient).collect()
        };
        let mut columns = BTreeMap::new();
        for (degrees, _) in &grids {
            for places in indices(degrees, usize::MAX) {
                let next = columns.len();
                columns.entry(node(degrees, &places)).or_insert(next);
            }
        }
        Self { dimension, order, rules: (0..=order).map(Rule::new).collect(), grids, columns }
    }

    /// n × nodes, in prior sds from the prior mean.
    pub fn nodes(&self) -> DMatrix<f64> {
        let mut nodes = DMatrix::zeros(self.dimension, self.columns.len());
        for (coordinates, &column) in &self.columns {
            for &(axis, degree, place) in coordinates {
                nodes[(axis, column)] = self.rules[degree].nodes[place];
            }
        }
        nodes
    }

    /// The polynomials: the constant, the linear one of each dimension in turn, then the rest.
    fn terms(&self) -> Vec<Degrees> {
        let mut terms = indices(&everywhere(self.dimension, self.order), self.order);
        terms.sort_by_key(total);
        terms
    }

    /// The expansion with these coefficients at `point`.
    pub fn evaluate(&self, coefficients: &DMatrix<f64>, point: &[f64]) -> DVector<f64> {
        let value = |term: &Degrees| -> f64 {
            term.iter().map(|&(axis, degree)| hermite(degree, point[axis])).product()
        };
        apply(coefficients, &self.terms().iter().map(value).collect::<Vec<_>>())
    }

    /// The chaos coefficients, one column a term, of a function with these values at the nodes.
    pub fn project(&self, values: &DMatrix<f64>) -> DMatrix<f64> {
        let terms = self.terms();
        let place_of: BTreeMap<&Degrees, usize> = terms.iter().zip(0..).collect();
        let mut coefficients = DMatrix::zeros(values.nrows(), terms.len());
        for (degrees, coefficient) in &self.grids {
            let resolved = indices(degrees, self.order);
            let targets: Vec<(Vec<usize>, usize)> =
                resolved.iter().map(|term| (spread_over(degrees, term), place_of[term])).collect();
            for places in indices(degrees, usize::MAX) {
                let value = values.column(self.columns[&node(degrees, &places)]);
                let places = spread_over(degrees, &places);
                for (term, target) in &targets {
                    let factors = degrees.iter().zip(term).zip(&places);
                    let weight: f64 = factors
                        .map(|((&(_, rule), &term), &place)| {
                            self.rules[rule].projection[(term, place)]
                        })
                        .product();
                    coefficients.column_mut(*target).axpy(coefficient * weight, &value, 1.0);
                }
            }
        }
        coefficients
    }
}

/// The orthonormal Hermite polynomial of this degree.
fn hermite(degree: usize, x: f64) -> f64 {
    let next = |(before, last): (f64, f64), d: usize| {
        (last, (x * last - (d as f64).sqrt() * before) / (d as f64 + 1.0).sqrt())
    };
    (0..degree).fold((0.0, 1.0), next).1
}

fn everywhere(dimension: usize, degree: usize) -> Degrees {
    (0..dimension).map(|axis| (axis, degree)).collect()
}

/// Every multi-index that is nowhere above `limits` and whose sum is at most `most`.
fn indices(limits: &Degrees, most: usize) -> Vec<Degrees> {
    let mut complete = Vec::new();
    let mut growing = vec![Degrees::new()];
    for &(axis, limit) in limits {
        for shorter in 0..growing.len() {
            let spare = most - total(&growing[shorter]);
            for degree in 1..=limit.min(spare) {
                let longer = [growing[shorter].as_slice(), &[(axis, degree)]].concat();
                (if degree == spare { &mut complete } else { &mut growing }).push(longer);
            }
        }
    }
    growing.append(&mut complete);
    growing
}

fn total(degrees: &Degrees) -> usize {
    degrees.iter().map(|(_, degree)| degree).sum()
}

/// The entries of `index` in each dimension of `grid`, zeros included.
fn spread_over(grid: &Degrees, index: &Degrees) -> Vec<usize> {
    let entry = |axis| index.iter().find(|entry| entry.0 == axis).map_or(0, |entry| entry.1);
    grid.iter().map(|&(axis, _)| entry(axis)).collect()
}

/// The nonzero coordinates of a grid's node. The middle of every odd rule is the same point, 0.
fn node(grid: &Degrees, places: &Degrees) -> Vec<(usize, usize, usize)> {
    let coordinates = grid.iter().zip(spread_over(grid, places));
    coordinates
        .map(|(&(axis, degree), place)| (axis, degree, place))
        .filter(|&(_, degree, place)| 2 * place != degree)
        .collect()
}

fn binomial(from: usize, choose: usize) -> f64 {
    (0..choose)
        .fold(1.0, |product, taken| product * (from as f64 - taken as f64) / (taken + 1) as f64)
}

fn tensor_size(dimension: usize, order: usize) -> f64 {
    (order as f64 + 1.0).powf(dimension as f64).round()
}

/// Counts nodes by how many of their coordinates are nonzero. With few dimensions some of these
/// lie only on grids that the combination leaves out, so it is then an upper bound.
fn sparse_size(dimension: usize, order: usize) -> f64 {
    // ways[d]: the choices for the nonzero coordinates so far, whose rules' degrees sum to d.
    let mut ways = vec![0.0; order + 1];
    ways[0] = 1.0;
    let mut size = 0.0;
    for nonzero in 0..=order.min(dimension) {
        size += binomial(dimension, nonzero) * ways.iter().sum::<f64>();
        let extended = |sum: usize| (1..=sum).map(|d| ways[sum - d] * (d + d % 2) as f64).sum();
        ways = (0..=order).map(extended).collect();
    }
    size
}
