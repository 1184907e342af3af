using CsCheck;

namespace MiniVmm.UnitTests.Driver;

internal static class Seeded
{
    /// <summary>Checks the same cases on every run. CsCheck's own seed fixes only the first.</summary>
    public static void Check<T>(this Gen<T> cases, int count, Action<T> property)
    {
        foreach (PCG random in Sources(count))
        {
            string seed = random.ToString();
            try
            {
                property(cases.Generate(random, null, out _));
            }
            catch (Exception error) when (error is not TimeoutException)
            {
                // This reports a smaller case that fails too, with its seed.
                cases.Sample(property, seed: seed, time: 5, threads: 1);
                throw;
            }
        }
    }

    public static async Task CheckAsync<T>(this Gen<T> cases, int count, Func<T, Task> property)
    {
        foreach (PCG random in Sources(count))
        {
            string seed = random.ToString();
            try
            {
                await property(cases.Generate(random, null, out _));
            }
            catch (Exception error) when (error is not TimeoutException)
            {
                await cases.SampleAsync(property, seed: seed, time: 5, threads: 1);
                throw;
            }
        }
    }

    private static IEnumerable<PCG> Sources(int count) => Enumerable.Range(0, count).Select(index => new PCG(stream: 1, seed: (ulong)index * 0x9E3779B97F4A7C15));
}
