using System.Text.Json;
using System.Text.Json.Nodes;
using MiniVmm.Bench.Results;

namespace MiniVmm.UnitTests.Promises;

public sealed class BenchResultsTests
{
    /// <summary>A benchmark takes too long to run here. A field that was renamed, dropped or retyped would not come back.</summary>
    [Fact]
    public void The_results_that_the_release_wrote_are_written_again_with_every_field()
    {
        string released = Checkout.Read("tests/Released/59af26d/outputs/bench.json");

        BenchResults results = JsonSerializer.Deserialize(released, BenchJson.Default.BenchResults)!;

        JsonNode? written = JsonSerializer.SerializeToNode(results, BenchJson.Default.BenchResults);
        Assert.Empty(ValuesOf(JsonNode.Parse(released)).Except(ValuesOf(written)));
    }

    private static IEnumerable<string> ValuesOf(JsonNode? node) => node switch
    {
        JsonObject fields => fields.SelectMany(field => ValuesOf(field.Value)),
        JsonArray items => items.SelectMany(ValuesOf),
        _ => [$"{node?.GetPath()}: {node?.ToJsonString()}"],
    };
}
