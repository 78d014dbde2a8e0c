//! The paper's arch, flaws and sensors.

use kalinv_protocol::Answer;
use serde_json::{Value, json};

use super::mesh::{Mesh, Point, Stencil};
use super::plate::Plate;
use crate::experiment::{Experiment, Model, Result, grid};
use crate::score::{Calibration, relative_error};
use crate::synthetic::Table;

/// Elements along the side of each of the arch's six squares: of the solver, and of the field.
const SOLVER_GRID: usize = 8;
const FIELD_GRID: usize = 2;
const SOUND_MODULUS: f64 = 1000.0;
/// The true flaws: peak damage, centre, and variance along each axis.
const FLAWS: [(f64, Point, Point); 3] = [
    (0.8, [50.0, 50.0], [200.0, 200.0]),
    (0.6, [250.0, 160.0], [800.0, 400.0]),
    (0.5, [380.0, 100.0], [100.0, 400.0]),
];

/// The `displacement` of 46 points of the free edges, from the damage's latent `field`.
pub struct Damage;

impl Experiment for Damage {
    fn model(&self) -> Result<Model> {
        let solver = Solver::new(grid(SOLVER_GRID, |n| (1..=64).contains(&n), "from 1 to 64")?)?;
        let field = Field::at(&solver.plate.quadrature_points())?;
        Ok(Box::new(move |request| {
            let damage = field.damage(&request.vector("field")?)?;
            Ok(Answer::new().output("displacement", solver.observe(&damage)?))
        }))
    }

    fn data(&self) -> Result<Vec<Table>> {
        let solver = Solver::new(SOLVER_GRID)?;
        let exact = solver.observe(&true_damage(&solver.plate.quadrature_points()))?;
        let sensors = sensors();
        let table = Table::new("displacement.csv")
            .column("x1", sensors.iter().flat_map(|point| [point[0]; 2]))
            .column("x2", sensors.iter().flat_map(|point| [point[1]; 2]))
            .column("component", sensors.iter().flat_map(|_| [1.0, 2.0]))
            .noise_levels(&exact, &[1, 5]);
        Ok(vec![table])
    }

    fn score(&self, calibration: &Calibration) -> Result<Value> {
        let points = arch(SOLVER_GRID).nodes;
        let damage = Field::at(&points)?.damage(&calibration.estimate("field")?)?;
        let peaks = highest_peaks(&points, &damage).into_iter().map(|k| {
            let offsets = FLAWS.map(|(_, centre, _)| distance(points[k], centre));
            let flaw = (0..FLAWS.len()).min_by(|&a, &b| offsets[a].total_cmp(&offsets[b]));
            json!({
                "damage": damage[k],
                "at": points[k],
                "nearest_flaw": flaw.map(|flaw| flaw + 1),
                "distance": flaw.map(|flaw| offsets[flaw]),
            })
        });
        Ok(json!({
            "field_error": relative_error(&damage, &true_damage(&points)),
            "peaks": peaks.collect::<Vec<_>>(),
        }))
    }
}

/// A 400 x 200 rectangle, less the 200 x 100 block at the middle of its bottom edge.
fn arch(grid: usize) -> Mesh {
    Mesh::new([400.0, 200.0], 100.0 / grid as f64, |[x, y]| (x - 200.0).abs() > 100.0 || y > 100.0)
}

/// A point every 25 along the free edges, outer and inner.
fn sensors() -> Vec<Point> {
    let on_edge = |&[x, y]: &Point| {
        let reach = (x - 200.0).abs().max(y);
        y > 0.0 && (reach == 200.0 || reach == 100.0)
    };
    arch(2).nodes.into_iter().filter(on_edge).collect()
}

fn true_damage(points: &[Point]) -> Vec<f64> {
    let flaw = |point: &Point, (peak, centre, variance): &(f64, Point, Point)| {
        let exponent: f64 = (0..2).map(|k| (point[k] - centre[k]).powi(2) / variance[k]).sum();
        peak * (-exponent / 2.0).exp()
    };
    points.iter().map(|point| FLAWS.iter().map(|f| flaw(point, f)).sum()).collect()
}

fn distance(a: Point, b: Point) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

/// The four highest points with none higher within 50: one more than there are flaws.
fn highest_peaks(points: &[Point], damage: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..points.len()).collect();
    order.sort_by(|&a, &b| damage[b].total_cmp(&damage[a]));
    let is_peak = |&rank: &usize| {
        order[..rank].iter().all(|&higher| distance(points[higher], points[order[rank]]) > 50.0)
    };
    (0..order.len()).filter(is_peak).map(|rank| order[rank]).take(FLAWS.len() + 1).collect()
}

fn stencils(mesh: &Mesh, points: &[Point]) -> Result<Vec<Stencil>> {
    points.iter().map(|&point| Ok(mesh.stencil(point).ok_or("a point is off the arch")?)).collect()
}

/// The damage at fixed points, from its latent values at the nodes of a coarse mesh.
struct Field {
    nodes: usize,
    stencils: Vec<Stencil>,
}

impl Field {
    fn at(points: &[Point]) -> Result<Self> {
        let mesh = arch(FIELD_GRID);
        Ok(Self { nodes: mesh.nodes.len(), stencils: stencils(&mesh, points)? })
    }

    /// The paper's map onto (-0.1, 0.9), written so that it cannot overflow.
    fn damage(&self, latent: &[f64]) -> Result<Vec<f64>> {
        if latent.len() != self.nodes {
            return Err(format!("`field` needs size = {}, not {}", self.nodes, latent.len()).into());
        }
        let values = self.stencils.iter().map(|stencil| stencil.interpolate(|node| latent[node]));
        Ok(values.map(|theta| 1.0 / (1.0 + 9.0 * (-theta).exp()) - 0.1).collect())
    }
}

struct Solver {
    plate: Plate,
    sensors: Vec<Stencil>,
}

impl Solver {
    fn new(grid: usize) -> Result<Self> {
        let plate = Plate::new(arch(grid), 0.4, [2.0, -20.0])?;
        Ok(Self { sensors: stencils(&plate.mesh, &sensors())?, plate })
    }

    fn observe(&self, damage: &[f64]) -> Result<Vec<f64>> {
        let modulus: Vec<f64> = damage.iter().map(|omega| (1.0 - omega) * SOUND_MODULUS).collect();
        let moved = self.plate.displacement(&modulus)?;
        let read =
            |sensor: &Stencil| [0, 1].map(|axis| sensor.interpolate(|node| moved[node][axis]));
        Ok(self.sensors.iter().flat_map(read).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_meshes_and_sensors_have_the_papers_counts() {
        let (solver, field) = (arch(SOLVER_GRID), arch(FIELD_GRID));
        assert_eq!((solver.elements.len(), solver.nodes.len()), (384, 1649));
        assert_eq!((field.elements.len(), field.nodes.len()), (24, 125));
        assert_eq!(sensors().len(), 46);
    }
}
