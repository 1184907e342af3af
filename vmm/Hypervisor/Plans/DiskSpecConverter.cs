using System.Text.Json;
using System.Text.Json.Serialization;

namespace MiniVmm.Plans;

/// <summary>A disk crosses into the lab as the text of <c>--disk</c>.</summary>
internal sealed class DiskSpecConverter : JsonConverter<DiskSpec>
{
    public override DiskSpec Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) => DiskSpec.Parse(reader.GetString()!);

    public override void Write(Utf8JsonWriter writer, DiskSpec value, JsonSerializerOptions options) => writer.WriteStringValue(value.ToString());
}
